/* Preloaded in front of libpcsclite. It notes each reader that is asked about in the file `asked`,
 * and holds a global mutex meanwhile, as libpcsclite does for a far shorter time. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>
#include <winscard.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

LONG SCardGetStatusChange(SCARDCONTEXT context, DWORD timeout, SCARD_READERSTATE *states, DWORD count) {
    __typeof__(SCardGetStatusChange) *real = dlsym(RTLD_NEXT, "SCardGetStatusChange");
    pthread_mutex_lock(&mutex);
    int file = open("asked", O_WRONLY | O_CREAT | O_APPEND, 0600);
    for (DWORD i = 0; i < count; i++)
        dprintf(file, "%s\n", states[i].szReader);
    close(file);
    usleep(1000);
    pthread_mutex_unlock(&mutex);
    return real(context, timeout, states, count);
}
