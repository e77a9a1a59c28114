/* Reaches every return code of every function of piv.h.
 *
 * The first reader holds a contact card with P-256 keys, RSA in 9D, secure messaging, on-card
 * comparison, the global PIN and a symmetric 9E key. The second holds a contactless card. The
 * program asks for a fault by printing its name, and waits for a line. */

#define _GNU_SOURCE
#include <piv.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(call, expected)                                         \
    do {                                                               \
        uint32_t got = (call);                                         \
        if (got != (uint32_t)(expected)) {                             \
            fprintf(stderr, "line %d: got %u\n", __LINE__, got);       \
            exit(1);                                                   \
        }                                                              \
    } while (0)
#define OK(call) EXPECT(call, PIV_OK)
#define BYTES(literal) (const uint8_t *)(literal), (uint32_t)(sizeof(literal) - 1)
#define OID(suffix) "2.16.840.1.101.3.7." suffix, (uint32_t)(sizeof("2.16.840.1.101.3.7." suffix) - 1)

#define AID "\xA0\0\0\x03\x08\0\0\x10\0\x01\0"
#define PIN "\x67\x0B\x81\x06" "123456" "\x83\x01\x80"
#define PADDED_GLOBAL_PIN "\x67\x0D\x83\x01\x00\x81\x08" "123456\xFF\xFF"
#define PAIRING_CODE "\x67\x0D\x81\x08" "24681357" "\x83\x01\x98"
#define FINGER "\x67\x0B\x81\x06\1\2\3\4\5\6\x83\x01\x96"

static uint8_t out[70000], readers[PIV_READER_LIST_LENGTH];
static uint32_t out_len;
static const uint8_t digest[32] = {1};

/* The output buffer with `room` bytes. */
#define INTO(room) out, (out_len = (room), &out_len)
#define OUT INTO(sizeof out)

static void ask(const char *fault) {
    printf("%s\n", fault);
    fflush(stdout);
    while (getchar() > '\n') {}
}

static uint32_t describe(const uint8_t *description, uint32_t length) {
    uint32_t card;
    memcpy(out, description, length);
    return pivConnect(1, out, &length, &card);
}

static uint32_t try_reader(int index, uint8_t shared, uint32_t *card) {
    uint32_t length = 3 + readers[2];
    return pivConnect(shared, readers + index * length, &length, card);
}

static uint32_t open_reader(int index) {
    uint32_t card;
    OK(try_reader(index, 1, &card));
    return card;
}

/* AES-128 with the test's key, which is both the management key and the symmetric 9E key. */
static void aes(const char *direction, const uint8_t in[16], uint8_t result[16]) {
    char command[200];
    FILE *file = fopen("block", "w");
    fwrite(in, 1, 16, file);
    fclose(file);
    snprintf(command, sizeof command, "openssl enc -aes-128-ecb -nopad %s -K %032d -in block", direction, 0);
    file = popen(command, "r");
    EXPECT(fread(result, 1, 16, file), 16);
    pclose(file);
}

static void connecting(void) {
    char version[PIV_VERSION_LENGTH];
    OK(pivMiddlewareVersion(version));
    EXPECT(strcmp(version, "800-73-4 Client API with SM"), 0);

    uint32_t length = 7, card, other;
    memcpy(readers, "\x7F\x21\x04\x81\x00\x90\x00", length);
    OK(pivConnect(1, readers, &length, &card));
    EXPECT(length, 2 * (3 + readers[2]));

    EXPECT(describe(BYTES("\x7F\x21\x05\x81\x00")), PIV_CONNECTION_DESCRIPTION_MALFORMED);
    EXPECT(describe(BYTES("\x7F\x21\x04\x81\x00\x82\x00")), PIV_CONNECTION_DESCRIPTION_MALFORMED);
    EXPECT(describe(BYTES("\x30\x02\x81\x00")), PIV_CONNECTION_DESCRIPTION_MALFORMED);
    EXPECT(pivConnect(1, NULL, NULL, NULL), PIV_CONNECTION_DESCRIPTION_MALFORMED);
    /* Part 3's own two examples, and a reader that is not there. */
    EXPECT(describe(BYTES("\x7F\x21\x0C\x82\x04" "Acme" "\x91\x04\xC0\x00\x02\x17")), PIV_CONNECTION_FAILURE);
    EXPECT(describe(BYTES("\x7F\x21\x0B\x82\x01\x00\x93\x06\x16\x17\x55\x50\x12\x3F")), PIV_CONNECTION_FAILURE);
    EXPECT(describe(BYTES("\x7F\x21\x05\x81\x01x\x90\x00")), PIV_CONNECTION_FAILURE);

    OK(try_reader(0, 0, &card));
    EXPECT(try_reader(0, 1, &other), PIV_CONNECTION_LOCKED);
    OK(pivDisconnect(card));
    other = open_reader(0);
    EXPECT(try_reader(0, 0, &card), PIV_CONNECTION_LOCKED);
    OK(pivDisconnect(other));
}

static void reading_and_logging_in(uint32_t card) {
    EXPECT(pivSelectCardApplication(card, BYTES("\xA0\0\0\0\1"), OUT), PIV_CARD_APPLICATION_NOT_FOUND);
    EXPECT(pivSelectCardApplication(card, BYTES(AID), INTO(3)), PIV_INSUFFICIENT_BUFFER);
    OK(pivSelectCardApplication(card, BYTES(AID), INTO(out_len)));
    EXPECT(out[0] == 0x61 && out[1] + 2u == out_len, 1);

    EXPECT(pivGetData(card, OID("9.9.9"), OUT), PIV_INVALID_OID);
    EXPECT(pivGetData(card, OID("2.16.1"), OUT), PIV_DATA_OBJECT_NOT_FOUND);
    EXPECT(pivGetData(card, OID("2.48.1"), OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    EXPECT(pivGetData(card, OID("2.48.0"), NULL, &out_len), PIV_INSUFFICIENT_BUFFER);
    OK(pivGetData(card, OID("2.48.0"), INTO(out_len)));
    EXPECT(out[0] == 0x30 && out[out_len - 2] == 0xFE, 1);
    OK(pivGetData(card, OID("2.5.1"), OUT));
    EXPECT(out_len, 18);

    OK(pivLogIntoCardApplication(card, NULL, 0));
    EXPECT(pivLogIntoCardApplication(card, BYTES(PIN "\x67\x03\x83\x01\x80")), PIV_AUTHENTICATOR_MALFORMED);
    EXPECT(pivLogIntoCardApplication(card, BYTES("\x67\x05\x81\x00\x83\x01\x80")), PIV_AUTHENTICATOR_MALFORMED);
    EXPECT(pivLogIntoCardApplication(card, BYTES("\x67\x0B\x81\x06" "abcdef" "\x83\x01\x80")), PIV_AUTHENTICATOR_MALFORMED);
    EXPECT(pivGetData(card, OID("2.48.1"), OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    EXPECT(pivLogIntoCardApplication(card, BYTES("\x67\x0B\x81\x06" "000000" "\x83\x01\x80")), PIV_AUTHENTICATION_FAILURE);
    OK(pivLogIntoCardApplication(card, BYTES(PIN PADDED_GLOBAL_PIN FINGER)));
    OK(pivGetData(card, OID("2.48.1"), OUT));
    OK(pivLogoutOfCardApplication(card));
    EXPECT(pivGetData(card, OID("2.48.1"), OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
}

static void cryptography(uint32_t card) {
    EXPECT(pivCrypt(card, 0x11, 0x9A, digest, 32, OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    EXPECT(pivCrypt(card, 0x27, 0x04, digest, 32, OUT), PIV_INVALID_KEYREF_OR_ALGORITHM);
    EXPECT(pivCrypt(card, 0x11, 0x04, digest, 32, OUT), PIV_INVALID_KEYREF_OR_ALGORITHM);
    EXPECT(pivCrypt(card, 0x11, 0x95, digest, 32, OUT), PIV_INVALID_KEYREF_OR_ALGORITHM);
    EXPECT(pivCrypt(card, 0x11, 0x9E, digest, 31, OUT), PIV_INPUT_BYTES_MALFORMED);

    OK(pivLogIntoCardApplication(card, BYTES(PIN)));
    EXPECT(pivCrypt(card, 0x11, 0x9C, digest, 32, INTO(8)), PIV_INSUFFICIENT_BUFFER);
    OK(pivCrypt(card, 0x11, 0x9C, digest, 32, INTO(out_len)));
    EXPECT(out[0] == 0x30 && out[1] + 2u == out_len, 1);
    EXPECT(pivCrypt(card, 0x11, 0x9C, digest, 32, OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);

    /* Key transport: 1 is its own RSA decryption. */
    uint8_t block[256] = {[255] = 1};
    OK(pivCrypt(card, 0x07, 0x9D, block, 256, OUT));
    EXPECT(out_len == 256 && memcmp(out, block, 256) == 0, 1);
    memset(block, 0xFF, 256);
    EXPECT(pivCrypt(card, 0x07, 0x9D, block, 256, OUT), PIV_INPUT_BYTES_MALFORMED);

    /* Key agreement with the retired key 82; the test wrote the point and the secret. */
    FILE *file = fopen("agreement", "r");
    EXPECT(fread(block, 1, 97, file), 97);
    fclose(file);
    OK(pivCrypt(card, 0x11, 0x82, block, 65, OUT));
    EXPECT(out_len == 32 && memcmp(out, block + 65, 32) == 0, 1);
    block[64] ^= 1;
    EXPECT(pivCrypt(card, 0x11, 0x82, block, 65, OUT), PIV_INPUT_BYTES_MALFORMED);

    aes("-e", digest, block);
    OK(pivCrypt(card, 0x08, 0x9E, digest, 16, OUT));
    EXPECT(memcmp(out, block, 16) == 0, 1);
}

static void management(uint32_t card) {
    uint8_t block[32] = {0};
    EXPECT(pivPutData(card, OID("2.48.1"), digest, 32), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    EXPECT(pivGenerateKeyPair(card, 0x9A, 0x11, OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    OK(pivCrypt(card, 0x08, 0x9B, NULL, 0, OUT));
    EXPECT(pivCrypt(card, 0x08, 0x9B, block, 16, OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);

    OK(pivCrypt(card, 0x08, 0x9B, NULL, 0, OUT));
    aes("-e", out, block);
    OK(pivCrypt(card, 0x08, 0x9B, block, 16, OUT));
    EXPECT(out_len, 0);
    OK(pivPutData(card, OID("2.16.1"), digest, 32));
    OK(pivGetData(card, OID("2.16.1"), OUT));
    EXPECT(out_len == 32 && memcmp(out, digest, 32) == 0, 1);
    EXPECT(pivPutData(card, OID("9"), digest, 32), PIV_INVALID_OID);
    EXPECT(pivPutData(card, OID("2.96.48"), out, 40000), PIV_INSUFFICIENT_CARD_RESOURCE);
    OK(pivLogoutOfCardApplication(card));
    EXPECT(pivPutData(card, OID("2.16.1"), NULL, 0), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);

    OK(pivCrypt(card, 0x08, 0x9B, BYTES("\x80\x00"), OUT));
    aes("-d", out, block);
    OK(pivCrypt(card, 0x08, 0x9B, block, 32, OUT));
    aes("-e", block + 16, block);
    EXPECT(memcmp(out, block, 16) == 0, 1);
    EXPECT(pivGenerateKeyPair(card, 0x9B, 0x11, OUT), PIV_INVALID_KEY_OR_KEYALG_COMBINATION);
    EXPECT(pivGenerateKeyPair(card, 0x82, 0x11, OUT), PIV_INVALID_KEY_OR_KEYALG_COMBINATION);
    EXPECT(pivGenerateKeyPair(card, 0x9A, 0x42, OUT), PIV_UNSUPPORTED_CRYPTOGRAPHIC_MECHANISM);
    EXPECT(pivGenerateKeyPair(card, 0x9A, 0x06, OUT), PIV_UNSUPPORTED_CRYPTOGRAPHIC_MECHANISM);
    EXPECT(pivGenerateKeyPair(card, 0x9C, 0x07, INTO(269)), PIV_INSUFFICIENT_BUFFER);
    EXPECT(out_len, 270);
    OK(pivGenerateKeyPair(card, 0x9A, 0x07, INTO(270)));
    EXPECT(out_len == 270 && out[0] == 0x7F && out[1] == 0x49, 1);
}

static void contactless(uint32_t card) {
    OK(pivCrypt(card, 0x11, 0x9E, digest, 32, OUT));
    EXPECT(pivGetData(card, OID("2.1.1"), OUT), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    EXPECT(pivLogIntoCardApplication(card, BYTES(PIN)), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    OK(pivEstablishSecureMessaging(card));
    EXPECT(pivLogIntoCardApplication(card, BYTES(PIN)), PIV_SECURITY_CONDITIONS_NOT_SATISFIED);
    OK(pivLogIntoCardApplication(card, BYTES(PAIRING_CODE PIN)));
    OK(pivGetData(card, OID("2.1.1"), OUT));
    OK(pivCrypt(card, 0x11, 0x9A, digest, 32, OUT));
    EXPECT(pivPutData(card, OID("2.48.1"), digest, 32), PIV_FUNCTION_NOT_SUPPORTED);
    EXPECT(pivGenerateKeyPair(card, 0x9A, 0x11, OUT), PIV_FUNCTION_NOT_SUPPORTED);

    /* A second handle's key establishment ends the first one's session, for good. */
    uint32_t other = open_reader(1);
    OK(pivEstablishSecureMessaging(other));
    EXPECT(pivGetData(card, OID("2.48.0"), OUT), PIV_SM_FAILED);
    EXPECT(pivLogIntoCardApplication(card, BYTES(PAIRING_CODE)), PIV_SM_FAILED);
    EXPECT(pivCrypt(card, 0x11, 0x9E, digest, 32, OUT), PIV_SM_FAILED);
    OK(pivEstablishSecureMessaging(card));
    OK(pivGetData(card, OID("2.48.0"), OUT));
    ask("forge");
    EXPECT(pivEstablishSecureMessaging(card), PIV_SM_FAILED);
    OK(pivDisconnect(other));
}

static void *sign_often(void *shared) {
    uint8_t signature[80];
    uint32_t card = shared ? *(uint32_t *)shared : open_reader(0);
    for (int i = 0; i < 25; i++) {
        uint32_t length = sizeof signature;
        OK(pivCrypt(card, 0x11, 0x9E, digest, 32, signature, &length));
    }
    if (!shared)
        OK(pivDisconnect(card));
    return NULL;
}

static void threads(uint32_t card) {
    pthread_t all[4];
    for (int i = 0; i < 4; i++)
        EXPECT(pthread_create(&all[i], NULL, sign_often, i % 2 ? &card : NULL), 0);
    for (int i = 0; i < 4; i++)
        pthread_join(all[i], NULL);
}

static void every_function_gives(uint32_t card, uint32_t status) {
    EXPECT(pivSelectCardApplication(card, BYTES(AID), OUT), status);
    EXPECT(pivEstablishSecureMessaging(card), status);
    EXPECT(pivLogIntoCardApplication(card, BYTES(PIN)), status);
    EXPECT(pivGetData(card, OID("2.48.0"), OUT), status);
    EXPECT(pivLogoutOfCardApplication(card), status);
    EXPECT(pivCrypt(card, 0x11, 0x9E, digest, 32, OUT), status);
    EXPECT(pivPutData(card, OID("2.48.1"), digest, 32), status);
    EXPECT(pivGenerateKeyPair(card, 0x9A, 0x11, OUT), status);
    EXPECT(pivDisconnect(card), status);
}

/* `exit` flushes streams last of all, when libpcsclite's destructor has run. */
static ssize_t connect_too_late(void *unused, const char *data, size_t length) {
    (void)unused, (void)data;
    uint32_t card;
    if (try_reader(1, 1, &card) != PIV_CONNECTION_FAILURE)
        _Exit(1);
    return length;
}

int main(void) {
    connecting();
    uint32_t card = open_reader(0);
    reading_and_logging_in(card);
    cryptography(card);
    management(card);
    threads(card);
    contactless(open_reader(1));
    ask("remove");
    every_function_gives(card, PIV_CARD_READER_ERROR);
    every_function_gives(card, PIV_INVALID_CARD_HANDLE);
    every_function_gives(0, PIV_INVALID_CARD_HANDLE);
    EXPECT(try_reader(0, 1, &card), PIV_CONNECTION_FAILURE);
    fputc(0, fopencookie(NULL, "w", (cookie_io_functions_t){.write = connect_too_late}));
    return 0;
}
