/* A host program that does what Rust's test runner cannot: fork, unload, read its own memory.
 * Usage: host MODULE fork | reload | soak SIGNATURES | pin (which reads the PIN from its input) */

#include "host.h"

#include <dirent.h>
#include <malloc.h>

static void *keep_signing(void *session) {
    for (unsigned i = 0; i < 200; i++)
        sign((CK_SESSION_HANDLE)session, 1, i, NULL, 0);
    return NULL;
}

/* Forks while another thread is inside the module, holding its locks. */
static void forks(void) {
    load();
    CK_SESSION_HANDLE session = log_in();
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, keep_signing, (void *)open_session()), 0);
    for (unsigned i = 0; i < 5; i++) {
        pid_t child = fork();
        if (child == 0) {
            CK_SESSION_INFO info;
            EXPECT(p11->C_GetSessionInfo(session, &info), CKR_CRYPTOKI_NOT_INITIALIZED);
            EXPECT(p11->C_Finalize(NULL), CKR_CRYPTOKI_NOT_INITIALIZED);
            OK(p11->C_Initialize(NULL));
            OK(p11->C_GetSessionInfo(open_session(), &info));
            EXPECT(info.state, CKS_RO_PUBLIC_SESSION);
            sign(log_in(), 1, i, NULL, 0);
            OK(p11->C_Finalize(NULL));
            _exit(0);
        }
        int status;
        EXPECT(waitpid(child, &status, 0) == child && status == 0, 1);
        sign(session, 1, i, NULL, 0);
    }
    pthread_join(thread, NULL);
    OK(p11->C_Finalize(NULL));
}

static size_t descriptors(void) {
    DIR *folder = opendir("/proc/self/fd");
    size_t count = 0;
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

static size_t mapped_pages(void) {
    size_t pages = 0;
    FILE *statm = fopen("/proc/self/statm", "r");
    EXPECT(fscanf(statm, "%zu", &pages), 1);
    fclose(statm);
    return pages;
}

static void reloads(void) {
    size_t heap = 0, open_files = 0, pages = 0;
    for (unsigned i = 0; i < 1020; i++) {
        /* The loader's and the allocator's own tables have settled by now. */
        if (i == 20)
            open_files = descriptors(), pages = mapped_pages(), heap = mallinfo2().uordblks;
        void *library = load();
        sign(log_in(), 1, i, NULL, 0);
        OK(p11->C_Finalize(NULL));
        EXPECT(dlclose(library), 0);
    }
    open_files = descriptors() - open_files, pages = mapped_pages() - pages;
    heap = mallinfo2().uordblks - heap;
    printf("growth: %zd descriptors, %zd pages, %zd bytes\n", open_files, pages, heap);
}

static unsigned soak_count;

static void *soak_thread(void *number) {
    static const CK_BYTE ids[] = {1, 1, 1, 1, 1, 4, 4, 2};
    unsigned seed = (unsigned)(size_t)number;
    CK_SESSION_HANDLE session = open_session();
    for (unsigned i = 0; i < soak_count; i++)
        sign(session, ids[rand_r(&seed) % sizeof ids], seed, "123456", 6);
    return NULL;
}

/* Eight processes of four threads, each making `soak_count` signatures. */
static void soak(void) {
    for (size_t process = 0; process < 8; process++) {
        if (fork() != 0)
            continue;
        load();
        log_in();
        pthread_t threads[4];
        for (size_t i = 0; i < 4; i++)
            EXPECT(pthread_create(&threads[i], NULL, soak_thread, (void *)(4 * process + i)), 0);
        for (size_t i = 0; i < 4; i++)
            pthread_join(threads[i], NULL);
        OK(p11->C_Finalize(NULL));
        exit(0);
    }
    int status, failed = 0;
    while (wait(&status) > 0)
        failed |= status;
    EXPECT(failed, 0);
}

/* Counts the copies of a PIN in writable memory. It is given inverted, so that it is not one. */
static unsigned copies(const unsigned char inverted[8]) {
    unsigned count = 0;
    char line[512], rights[5];
    unsigned char *start, *end;
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps)) {
        if (sscanf(line, "%p-%p %4s", (void **)&start, (void **)&end, rights) != 3 ||
            strncmp(rights, "rw", 2) != 0)
            continue;
        for (; start + 8 <= end; start++) {
            size_t i = 0;
            while (i < 8 && (start[i] ^ inverted[i]) == 0xFF)
                i++;
            count += i == 8;
        }
    }
    fclose(maps);
    return count;
}

static void pin_in_memory(void) {
    unsigned char pin[8], inverted[8];
    EXPECT(read(0, pin, 8), 8);
    load();
    CK_SESSION_HANDLE session = open_session();
    OK(p11->C_Login(session, CKU_USER, pin, 8));
    sign(session, 1, 0, NULL, 0);
    sign(session, 2, 0, (char *)pin, 8);
    for (size_t i = 0; i < 8; i++)
        inverted[i] = ~pin[i];
    explicit_bzero(pin, sizeof pin);

    printf("logged in: %u\n", copies(inverted));
    fflush(stdout);
    if (fork() == 0) {
        printf("in a child: %u\n", copies(inverted));
        exit(0);
    }
    wait(NULL);
    EXPECT(system("grep -q '^VmLck:[[:space:]]*[1-9]' /proc/$PPID/status"), 0);
    OK(p11->C_Logout(session));
    printf("logged out: %u\n", copies(inverted));
}

int main(int count, char **arguments) {
    EXPECT(count >= 3, 1);
    path = arguments[1];
    if (strcmp(arguments[2], "fork") == 0) {
        forks();
    } else if (strcmp(arguments[2], "reload") == 0) {
        reloads();
    } else if (strcmp(arguments[2], "pin") == 0) {
        pin_in_memory();
    } else {
        EXPECT(count, 4);
        soak_count = (unsigned)atoi(arguments[3]) / 32;
        soak();
    }
    return 0;
}
