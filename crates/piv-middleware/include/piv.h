/* The PIV client API of NIST SP 800-73-4 Part 3. Link with `pkg-config --libs piv-middleware`.
 *
 * Every function is thread-safe; calls on one handle take turns. Each call is one PC/SC
 * transaction. Every function that takes a handle can also return PIV_INVALID_CARD_HANDLE and
 * PIV_CARD_READER_ERROR.
 *
 * An output length holds the buffer's size on entry and the output's length on return, also with
 * PIV_INSUFFICIENT_BUFFER. A null buffer has size 0.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef PIV_H
#define PIV_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The standard names the status words and gives them no numbers. These never change. */
#define PIV_OK 0u
#define PIV_CONNECTION_DESCRIPTION_MALFORMED 1u
#define PIV_CONNECTION_FAILURE 2u
#define PIV_CONNECTION_LOCKED 3u
#define PIV_INVALID_CARD_HANDLE 4u
#define PIV_CARD_READER_ERROR 5u
#define PIV_CARD_APPLICATION_NOT_FOUND 6u
#define PIV_INSUFFICIENT_BUFFER 7u
#define PIV_SM_FAILED 8u
#define PIV_AUTHENTICATOR_MALFORMED 9u
#define PIV_AUTHENTICATION_FAILURE 10u
#define PIV_SECURITY_CONDITIONS_NOT_SATISFIED 11u
#define PIV_INVALID_OID 12u
#define PIV_DATA_OBJECT_NOT_FOUND 13u
#define PIV_INVALID_KEYREF_OR_ALGORITHM 14u
#define PIV_INPUT_BYTES_MALFORMED 15u
#define PIV_INSUFFICIENT_CARD_RESOURCE 16u
#define PIV_FUNCTION_NOT_SUPPORTED 17u
#define PIV_INVALID_KEY_OR_KEYALG_COMBINATION 18u
#define PIV_UNSUPPORTED_CRYPTOGRAPHIC_MECHANISM 19u

#define PIV_VERSION_LENGTH 32
#define PIV_READER_LIST_LENGTH 2048

/* Writes "800-73-4 Client API with SM", filled with zeros to PIV_VERSION_LENGTH bytes. */
uint32_t pivMiddlewareVersion(char *versionString);

/* Connects to the PC/SC reader that 7F21 { 81 name, 90 00 } names.
 *
 * With an empty name it connects to nothing, and overwrites the description with one such
 * description for each reader. The buffer must then have PIV_READER_LIST_LENGTH bytes, whatever
 * *CDLength says.
 *
 * PIV_CONNECTION_DESCRIPTION_MALFORMED, PIV_CONNECTION_LOCKED, and PIV_CONNECTION_FAILURE, which
 * is also the answer for other kinds of device and for other nodes. */
uint32_t pivConnect(uint8_t sharedConnection, uint8_t *connectionDescription, uint32_t *CDLength,
                    uint32_t *cardHandle);

/* Ends the handle and wipes its session keys. It neither resets the card nor logs out. */
uint32_t pivDisconnect(uint32_t cardHandle);

/* Gives the card's whole answer to SELECT. The other functions select PIV when they need to.
 *
 * PIV_CARD_APPLICATION_NOT_FOUND, PIV_INSUFFICIENT_BUFFER. */
uint32_t pivSelectCardApplication(uint32_t cardHandle, const uint8_t *applicationAID,
                                  uint32_t aidLength, uint8_t *applicationProperties,
                                  uint32_t *APLength);

/* Checks the card's CVC against the signer on the card, but not that signer against an anchor.
 * After any PIV_SM_FAILED from a card that offers secure messaging, the handle never falls back
 * to plain: call this again.
 *
 * PIV_SM_FAILED. */
uint32_t pivEstablishSecureMessaging(uint32_t cardHandle);

/* Takes any number of 67 { 81 data, 83 reference }, and checks all before it sends the first:
 * 80 or 00 with a PIN (padded with FF or not), 98 with the pairing code, 96 or 97 with minutiae.
 *
 * PIV_AUTHENTICATOR_MALFORMED, PIV_AUTHENTICATION_FAILURE, PIV_SECURITY_CONDITIONS_NOT_SATISFIED,
 * PIV_SM_FAILED. */
uint32_t pivLogIntoCardApplication(uint32_t cardHandle, const uint8_t *authenticators,
                                   uint32_t AuthLength);

/* Gives the content inside tag 53 (or 7E, or 7F61). The OID is dotted text.
 *
 * PIV_INVALID_OID, PIV_DATA_OBJECT_NOT_FOUND, PIV_SECURITY_CONDITIONS_NOT_SATISFIED,
 * PIV_SM_FAILED, PIV_INSUFFICIENT_BUFFER. */
uint32_t pivGetData(uint32_t cardHandle, const char *OID, uint32_t oidLength, uint8_t *data,
                    uint32_t *DataLength);

/* Clears the security status. After the management key, or on an old card, that takes a reset. */
uint32_t pivLogoutOfCardApplication(uint32_t cardHandle);

/* Input and output are bare values:
 *
 *   RSA          a block of the modulus's length       the block
 *   ECDSA        a digest of the curve's size          r and s in DER
 *   ECDH         04, X, Y                              the shared secret
 *   symmetric 9E one block                             the block, encrypted
 *   9B, one-way  nothing                               the card's challenge
 *                the challenge, encrypted              nothing
 *   9B, mutual   the two bytes 80 00                   the card's witness, encrypted
 *                the witness, then your challenge      your challenge, encrypted
 *
 * After PIV_INSUFFICIENT_BUFFER the same call again gets the same output, and spends no PIN.
 *
 * PIV_INVALID_KEYREF_OR_ALGORITHM, PIV_SECURITY_CONDITIONS_NOT_SATISFIED,
 * PIV_INPUT_BYTES_MALFORMED, PIV_SM_FAILED, PIV_INSUFFICIENT_BUFFER. */
uint32_t pivCrypt(uint32_t cardHandle, uint8_t algorithmIdentifier, uint8_t keyReference,
                  const uint8_t *algorithmInput, uint32_t inputLength, uint8_t *algorithmOutput,
                  uint32_t *outputLength);

/* Takes the content as pivGetData gives it.
 *
 * PIV_INVALID_OID, PIV_INSUFFICIENT_CARD_RESOURCE, PIV_SECURITY_CONDITIONS_NOT_SATISFIED, and
 * over the contactless interface PIV_FUNCTION_NOT_SUPPORTED. */
uint32_t pivPutData(uint32_t cardHandle, const char *OID, uint32_t oidLength, const uint8_t *data,
                    uint32_t dataLength);

/* Gives the template 7F49. With too short a buffer the old key stays.
 *
 * PIV_SECURITY_CONDITIONS_NOT_SATISFIED, PIV_INVALID_KEY_OR_KEYALG_COMBINATION,
 * PIV_UNSUPPORTED_CRYPTOGRAPHIC_MECHANISM, PIV_INSUFFICIENT_BUFFER, and over the contactless
 * interface PIV_FUNCTION_NOT_SUPPORTED. */
uint32_t pivGenerateKeyPair(uint32_t cardHandle, uint8_t keyReference,
                            uint8_t cryptographicMechanism, uint8_t *publicKey,
                            uint32_t *KeyLength);

#ifdef __cplusplus
}
#endif

#endif
