/* What the host programs share. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXPECT(call, expected)                                                   \
    do {                                                                         \
        unsigned long got = (call);                                              \
        if (got != (unsigned long)(expected)) {                                  \
            fprintf(stderr, "line %d: %s gave %#lx\n", __LINE__, #call, got);    \
            exit(1);                                                             \
        }                                                                        \
    } while (0)
#define OK(call) EXPECT(call, CKR_OK)

static CK_FUNCTION_LIST *p11;
static const char *path;

static void *load(void) {
    void *library = dlopen(path, RTLD_NOW);
    EXPECT(library != NULL, 1);
    OK(((CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList"))(&p11));
    OK(p11->C_Initialize(NULL));
    return library;
}

static CK_SESSION_HANDLE open_session(void) {
    CK_SESSION_HANDLE session;
    OK(p11->C_OpenSession(0, CKF_SERIAL_SESSION, NULL, NULL, &session));
    return session;
}

static CK_SESSION_HANDLE log_in(void) {
    CK_SESSION_HANDLE session = open_session();
    OK(p11->C_Login(session, CKU_USER, (CK_UTF8CHAR *)"123456", 6));
    return session;
}

static CK_OBJECT_HANDLE find(CK_SESSION_HANDLE session, CK_OBJECT_CLASS class, CK_BYTE id) {
    CK_ATTRIBUTE template[] = {{CKA_CLASS, &class, sizeof class}, {CKA_ID, &id, 1}};
    CK_OBJECT_HANDLE object;
    CK_ULONG count;
    OK(p11->C_FindObjectsInit(session, template, 2));
    OK(p11->C_FindObjects(session, &object, 1, &count));
    OK(p11->C_FindObjectsFinal(session));
    EXPECT(count, 1);
    return object;
}

/* Signs a digest made from `seed` with a P-256 key, and verifies it. `pin` is for slot 9C. */
static void sign(CK_SESSION_HANDLE session, CK_BYTE id, unsigned seed, const char *pin, size_t len) {
    CK_MECHANISM ecdsa = {CKM_ECDSA, NULL, 0};
    CK_BYTE digest[32] = {1}, signature[64];
    CK_ULONG signature_len = sizeof signature;
    memcpy(digest + 1, &seed, sizeof seed);
    OK(p11->C_SignInit(session, &ecdsa, find(session, CKO_PRIVATE_KEY, id)));
    if (id == 2)
        OK(p11->C_Login(session, CKU_CONTEXT_SPECIFIC, (CK_UTF8CHAR *)pin, len));
    OK(p11->C_Sign(session, digest, sizeof digest, signature, &signature_len));
    OK(p11->C_VerifyInit(session, &ecdsa, find(session, CKO_PUBLIC_KEY, id)));
    OK(p11->C_Verify(session, digest, sizeof digest, signature, signature_len));
}
