/* A client for every system. It declares PKCS#11 itself, from the standard, so that it shares no
 * mistake about sizes or packing with the module. It leaves its results in files for OpenSSL to
 * judge, and exits without logging out.
 *
 * Usage: portable MODULE */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned long ulong;

#ifdef _WIN32
#include <windows.h>
#define LOAD(name) (void *)LoadLibraryA(name)
#define FIND(library, name) (void *)GetProcAddress(library, name)
#define UNLOAD(library) FreeLibrary(library)
#define PCSC "winscard.dll"
#define ANSI "A"
#pragma pack(push, 1)
#else
#include <dlfcn.h>
#include <unistd.h>
#define LOAD(name) dlopen(name, RTLD_NOW)
#define FIND(library, name) dlsym(library, name)
#define UNLOAD(library) dlclose(library)
#define PCSC "libpcsclite.so.1"
#define ANSI ""
#endif

typedef ulong (*function)();
typedef struct { uint8_t version[2]; function call[68]; } function_list;
typedef struct { ulong type; void *value; ulong len; } attribute, mechanism;
typedef struct { ulong kdf, shared_len; void *shared; ulong public_len; void *public; } ecdh;
typedef struct { char description[64], maker[32]; ulong flags; uint8_t versions[4]; } slot_info;
typedef struct {
    char label[32], maker[32], model[16], serial[16];
    ulong flags, sessions[4], max_pin, min_pin, memory[4];
    uint8_t versions[4], time[16];
} token_info;

#ifdef _WIN32
#pragma pack(pop)
#endif

enum {
    Initialize = 0, Finalize, GetSlotList = 4, GetSlotInfo, GetTokenInfo, OpenSession = 12, Login = 18,
    GetAttributeValue = 24, FindObjectsInit = 26, FindObjects, FindObjectsFinal, DecryptInit = 33,
    Decrypt, SignInit = 42, Sign, DeriveKey = 62
};
enum { CLASS = 0, VALUE = 0x11, KEY_TYPE = 0x100, ID = 0x102, SENSITIVE, EXTRACTABLE = 0x162 };
enum { CERTIFICATE = 1, PRIVATE_KEY = 3, SECRET_KEY, GENERIC_SECRET = 0x10 };
enum { RSA = 1, RSA_SHA256 = 0x40, PSS_SHA256 = 0x43, SHA256 = 0x250, ECDSA_SHA256 = 0x1044, ECDH = 0x1050 };

#define CHECK(condition)                                                       \
    do {                                                                       \
        if (!(condition)) {                                                    \
            fprintf(stderr, "line %d: %s is false\n", __LINE__, #condition);   \
            exit(1);                                                           \
        }                                                                      \
    } while (0)
#define CALL(name, ...) CHECK(p11->call[name](__VA_ARGS__) == 0)

static function_list *p11;
static ulong session;
static uint8_t in[4096], out[4096];

static ulong load(const char *name) {
    FILE *file = fopen(name, "rb");
    CHECK(file);
    ulong len = fread(in, 1, sizeof in, file);
    fclose(file);
    return len;
}

static void save(const char *name, ulong len) {
    FILE *file = fopen(name, "wb");
    CHECK(file && fwrite(out, 1, len, file) == len && fclose(file) == 0);
}

static ulong find(ulong class, uint8_t id) {
    attribute template[] = {{CLASS, &class, sizeof class}, {ID, &id, 1}};
    ulong objects[2], count;
    CALL(FindObjectsInit, session, template, 2ul);
    CALL(FindObjects, session, objects, 2ul, &count);
    CALL(FindObjectsFinal, session);
    CHECK(count == 1);
    return objects[0];
}

static void save_value(const char *name, ulong object) {
    attribute value = {VALUE, out, sizeof out};
    CALL(GetAttributeValue, session, object, &value, 1ul);
    save(name, value.len);
}

/* `init` is SignInit or DecryptInit, which the function for one part follows in the list. */
static void use_key(int init, mechanism how, uint8_t id, const char *from, const char *to) {
    ulong len = sizeof out;
    CALL(init, session, &how, find(PRIVATE_KEY, id));
    CALL(init + 1, session, in, load(from), out, &len);
    save(to, len);
}

static void derive(uint8_t id) {
    ecdh parameters = {1, 0, NULL, load("point"), in};
    mechanism how = {ECDH, &parameters, sizeof parameters};
    ulong class = SECRET_KEY, type = GENERIC_SECRET, secret;
    uint8_t yes = 1, no = 0;
    attribute template[] = {{CLASS, &class, sizeof class}, {KEY_TYPE, &type, sizeof type},
                            {SENSITIVE, &no, 1}, {EXTRACTABLE, &yes, 1}};
    CALL(DeriveKey, session, &how, find(PRIVATE_KEY, id), template, 4ul, &secret);
    save_value("derived", secret);
}

/* As another program would. */
static void reset_card(slot_info *slot) {
    const ulong user_scope = 0, shared = 2, any_protocol = 3, reset = 1;
    uintptr_t context, card;
    ulong protocol;
    void *pcsc = LOAD(PCSC);
    CHECK(pcsc);
    for (char *end = slot->description + 63; *end == ' '; end--)
        *end = 0;
    function establish = FIND(pcsc, "SCardEstablishContext");
    function connect = FIND(pcsc, "SCardConnect" ANSI), disconnect = FIND(pcsc, "SCardDisconnect");
    CHECK(establish(user_scope, NULL, NULL, &context) == 0);
    CHECK(connect(context, slot->description, shared, any_protocol, &card, &protocol) == 0);
    CHECK(disconnect(card, reset) == 0);
}

static void *start(const char *path) {
    void *module = LOAD(path);
    CHECK(module && ((function)FIND(module, "C_GetFunctionList"))(&p11) == 0);
    CHECK(p11->version[0] == 2 && p11->version[1] == 40);
    CALL(Initialize, NULL);
    return module;
}

/* No handler of an unloaded module may be left for the next fork, or for the exit. */
static void unload(void *module) {
    CALL(Finalize, NULL);
    UNLOAD(module);
#ifndef _WIN32
    if (fork() == 0)
        _exit(0);
#endif
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    unload(start(arguments[1]));
    start(arguments[1]);

    ulong slots[8], found = 8, pss[] = {SHA256, 2, 32};
    slot_info slot;
    token_info token[2] = {0};
    CALL(GetSlotList, 1, slots, &found);
    CHECK(found == 1);
    CALL(GetSlotInfo, slots[0], &slot);
    CALL(GetTokenInfo, slots[0], token);
    CHECK(token->min_pin == 4 && token->max_pin == 8 && token->time[15] == ' ' && token[1].label[0] == 0);
    CALL(OpenSession, slots[0], 4ul, NULL, NULL, &session);
    save_value("listed", find(CERTIFICATE, 1));

    CALL(Login, session, 1ul, "123456", 6ul);
    use_key(SignInit, (mechanism){RSA_SHA256, NULL, 0}, 1, "message", "rsa");
    use_key(SignInit, (mechanism){PSS_SHA256, pss, sizeof pss}, 1, "message", "pss");
    use_key(SignInit, (mechanism){ECDSA_SHA256, NULL, 0}, 4, "message", "ecdsa");
    use_key(DecryptInit, (mechanism){RSA, NULL, 0}, 3, "encrypted", "decrypted");
    derive(5);
    reset_card(&slot);
    use_key(SignInit, (mechanism){RSA_SHA256, NULL, 0}, 1, "message", "after-reset");
    return 0;
}
