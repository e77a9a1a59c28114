/* A host program that leaves, forks and unloads the module without a thought for it.
 * Usage: careless MODULE JOB, with the jobs of `main`. */

#include "host.h"

static CK_SESSION_HANDLE session;

static pthread_t start(void *(*work)(void *)) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, work, NULL), 0);
    return thread;
}

static void await_file(const char *name) {
    while (access(name, F_OK) != 0)
        usleep(1000);
}

static void await_child(void) {
    int status;
    EXPECT(wait(&status) > 0 && status == 0, 1);
}

/* Goes on whatever the calls return, and logs in again. */
static void *sign_for_ever(void *unused) {
    CK_MECHANISM ecdsa = {CKM_ECDSA, NULL, 0};
    CK_OBJECT_HANDLE key = find(session, CKO_PRIVATE_KEY, 1);
    for (;;) {
        CK_BYTE digest[32] = {1}, signature[64];
        CK_ULONG len = sizeof signature;
        if (p11->C_SignInit(session, &ecdsa, key) != CKR_OK)
            p11->C_Login(session, CKU_USER, (CK_UTF8CHAR *)"123456", 6);
        p11->C_Sign(session, digest, sizeof digest, signature, &len);
    }
    return unused;
}

static void *poll_for_ever(void *unused) {
    CK_SLOT_INFO info;
    for (;;)
        OK(p11->C_GetSlotInfo(0, &info));
    return unused;
}

static void *wait_for_event(void *unused) {
    CK_SLOT_ID slot;
    EXPECT(p11->C_WaitForSlotEvent(0, &slot, NULL), CKR_CRYPTOKI_NOT_INITIALIZED);
    return unused;
}

/* As OpenSSL does, from a handler that runs after the module's. No login can begin there. */
static void clean_up_late(void) {
    if (p11->C_CloseSession(session) != CKR_OK || p11->C_Finalize(NULL) != CKR_OK)
        _exit(1);
    if (p11->C_Initialize(NULL) != CKR_OK ||
        p11->C_Login(open_session(), CKU_USER, (CK_UTF8CHAR *)"123456", 6) != CKR_FUNCTION_FAILED)
        _exit(2);
}

static void *finalize(void *unused) {
    OK(p11->C_Finalize(NULL));
    return unused;
}

static ssize_t write_slowly(void *unused, const char *data, size_t len) {
    (void)unused, (void)data;
    usleep(300 * 1000);
    return len;
}

static ssize_t finalize_and_write(void *unused, const char *data, size_t len) {
    (void)unused, (void)data;
    CK_SLOT_INFO info;
    if (p11->C_GetSlotInfo(0, &info) != CKR_OK || p11->C_Finalize(NULL) != CKR_OK)
        _exit(1);
    return len;
}

/* `exit` flushes streams last of all, when every library's destructor has run. */
static void after_the_destructors(cookie_write_function_t *write) {
    fputc(0, fopencookie(NULL, "w", (cookie_io_functions_t){.write = write}));
}

static void fork_beside_a_poller(void) {
    open_session();
    start(poll_for_ever);
    for (unsigned i = 0; i < 100; i++) {
        if (fork() == 0) {
            alarm(60);
            OK(p11->C_Initialize(NULL));
            CK_SLOT_INFO info;
            OK(p11->C_GetSlotInfo(0, &info));
            _exit(0);
        }
        await_child();
    }
}

static void unload_beside_a_waiter(void *library) {
    pthread_t thread = start(wait_for_event);
    /* spy.c makes this file at the waiter's first look at a reader. */
    await_file("asked");
    OK(p11->C_Finalize(NULL));
    EXPECT(dlclose(library), 0);
    pthread_join(thread, NULL);
}

int main(int count, char **arguments) {
    EXPECT(count, 3);
    path = arguments[1];
    const char *job = arguments[2];
    if (strcmp(job, "exit-and-clean-up") == 0)
        atexit(clean_up_late);
    void *library = load();
    if (strcmp(job, "fork-beside-a-poller") == 0) {
        fork_beside_a_poller();
        return 0;
    } else if (strcmp(job, "unload-beside-a-waiter") == 0) {
        unload_beside_a_waiter(library);
        return 0;
    }

    session = log_in();
    if (strcmp(job, "unload") == 0) {
        EXPECT(dlclose(library), 0);
        _exit(0);
    } else if (strcmp(job, "exit-in-a-child") == 0) {
        if (fork() == 0)
            exit(0);
        await_child();
        _exit(0);
    } else if (strcmp(job, "exit-beside-a-poller") == 0) {
        after_the_destructors(write_slowly);
        start(poll_for_ever);
    } else if (strcmp(job, "exit-beside-finalize") == 0) {
        pthread_t waiter = start(wait_for_event);
        start(finalize);
        /* The waiter ends as soon as C_Finalize has begun. */
        pthread_join(waiter, NULL);
    } else if (strcmp(job, "exit-and-finalize-last") == 0) {
        after_the_destructors(finalize_and_write);
    } else if (strcmp(job, "exit-beside-a-signer") == 0) {
        start(sign_for_ever);
        await_file("signing");
    } else {
        sign(session, 1, 0, NULL, 0);
    }
    return 0;
}
