"""pcscd and the real libccid, with a USB reader of the short-APDU level that umockdev fakes.

Usage: umockdev-wrapper python3 usb_reader.py CARD_SOCKET

The card gets a line with each APDU in hexadecimal and answers likewise; an empty line resets it and
asks for its ATR. The signal USR1 replugs the reader, and then creates the file `replugged`.

If there is a file `pad`, the reader has a PIN pad. Each use types the PINs in that file, or cancels.
"""

import ctypes
import errno
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from collections import deque
from pathlib import Path

import gi

gi.require_version("UMockdev", "1.0")
from gi.repository import UMockdev  # noqa: E402

VENDOR, PRODUCT = 0x076B, 0x3021  # CardMan 3121, which libccid lists.
MAX_MESSAGE = 271
BULK_OUT, BULK_IN = 0x01, 0x82
DEVICE = "/devices/usb1/1-1"
INTERFACE = f"{DEVICE}/1-1:1.0"

# CCID 1.1, sections 6.1 and 6.2.
SET_PARAMETERS, POWER_ON, SECURE, TRANSFER = 0x61, 0x62, 0x69, 0x6F
DATA_BLOCK, SLOT_STATUS, PARAMETERS = 0x80, 0x81, 0x82
FAILED, CANCELLED, OVERRUN = 0x40, 0xEF, 0xFC
PAD = Path("pad")
# The numbers of usbdevice_fs.h's ioctls.
SUBMIT, REAP, REAP_AT_ONCE, CLAIM, RELEASE, CAPABILITIES = 10, 12, 13, 15, 16, 26
# Without it libusb cuts a large read into several.
NO_PACKET_SIZE_LIMIT = 0x04


class Urb(ctypes.Structure):
    """struct usbdevfs_urb."""

    _fields_ = [
        ("type", ctypes.c_ubyte),
        ("endpoint", ctypes.c_ubyte),
        ("status", ctypes.c_int),
        ("flags", ctypes.c_uint),
        ("buffer", ctypes.c_void_p),
        ("buffer_length", ctypes.c_int),
        ("actual_length", ctypes.c_int),
        ("rest", ctypes.c_int * 4),
        ("context", ctypes.c_void_p),
    ]


class Card:
    def __init__(self, path: str) -> None:
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(path)
        self.lines = connection.makefile("rw")

    def exchange(self, apdu: bytes) -> bytes:
        print(apdu.hex(), file=self.lines, flush=True)
        return bytes.fromhex(self.lines.readline())


class Reader(UMockdev.IoctlBase):
    def __init__(self, card: Card) -> None:
        super().__init__()
        self.card = card
        self.reply = b""
        self.finished: deque[UMockdev.IoctlData] = deque()

    def do_handle_ioctl(self, client: UMockdev.IoctlClient) -> bool:
        number = client.get_request() & 0xFF
        error = 0
        if number == SUBMIT:
            self.transfer(client.get_arg().resolve(0, ctypes.sizeof(Urb)))
        elif number in (REAP, REAP_AT_ONCE) and self.finished:
            place = client.get_arg().resolve(0, ctypes.sizeof(ctypes.c_void_p))
            place.set_ptr(0, self.finished.popleft())
        elif number in (REAP, REAP_AT_ONCE):
            error = errno.EAGAIN
        elif number == CAPABILITIES:
            client.get_arg().resolve(0, 4).update(0, struct.pack("I", NO_PACKET_SIZE_LIMIT))
        elif number not in (CLAIM, RELEASE):
            error = errno.ENOTTY
        client.complete(-1 if error else 0, error)
        return True

    def transfer(self, memory: UMockdev.IoctlData) -> None:
        urb = Urb.from_buffer_copy(bytes(memory.retrieve()))
        buffer = memory.resolve(Urb.buffer.offset, urb.buffer_length)
        length = urb.buffer_length
        if urb.endpoint == BULK_OUT:
            self.reply = self.answer(bytes(buffer.retrieve()))
        else:
            length = len(self.reply)
            buffer.update(0, self.reply)
        memory.update(Urb.actual_length.offset, struct.pack("i", length))
        self.finished.append(memory)

    def answer(self, message: bytes) -> bytes:
        request, slot, sequence, data = message[0], message[5], message[6], message[10:]
        kind, body, status, error = SLOT_STATUS, b"", 0, 0
        if request == POWER_ON:
            kind, body = DATA_BLOCK, self.card.exchange(b"")
        elif request == TRANSFER:
            kind, body = DATA_BLOCK, self.card.exchange(data)
        elif request == SECURE and (pins := PAD.read_bytes().split()):
            kind, body = DATA_BLOCK, self.card.exchange(with_pins(data, pins))
        elif request == SECURE:
            kind, status, error = DATA_BLOCK, FAILED, CANCELLED
        elif request == SET_PARAMETERS:
            kind, body = PARAMETERS, data
        if 10 + len(body) > MAX_MESSAGE:
            body, status, error = b"", FAILED, OVERRUN
        return struct.pack("<BIBBBBx", kind, len(body), slot, sequence, status, error) + body


def with_pins(request: bytes, pins: list[bytes]) -> bytes:
    """The APDU of a verification or a modification (CCID 1.1, section 6.1.11)."""
    start, offsets = (15, [0]) if request[0] == 0 else (20, list(request[5:7]))
    apdu = bytearray(request[start:])
    for offset, pin in zip(offsets, pins):
        apdu[5 + offset : 5 + offset + len(pin)] = pin
    return bytes(apdu)


def descriptors() -> bytes:
    short_apdu_level = 0x000200FE
    ccid = struct.pack(
        "<BBHBBIIIBIIBIIIIIBBHBB",
        *(54, 0x21, 0x0110, 0, 7, 3, 4000, 4000, 0, 10752, 344086, 0, 254, 0, 0),
        *(short_apdu_level, MAX_MESSAGE, 0, 0, 0, 3 if PAD.exists() else 0, 1),
    )
    endpoints = b"".join(struct.pack("<BBBBHB", 7, 5, at, 2, 64, 0) for at in (BULK_OUT, BULK_IN))
    interface = bytes([9, 4, 0, 0, 2, 0x0B, 0, 0, 0]) + ccid + endpoints
    configuration = struct.pack("<BBHBBBBB", 9, 2, 9 + len(interface), 1, 1, 0, 0x80, 50)
    device = struct.pack("<BBHBBBBHHHBBBB", 18, 1, 0x200, 0, 0, 0, 64, VENDOR, PRODUCT, 0x302, 0, 0, 0, 1)
    return device + configuration + interface


def plug(testbed: UMockdev.Testbed, reader: Reader, address: int) -> None:
    node = f"bus/usb/001/{address:03}"
    testbed.add_from_string(
        f"P: {DEVICE}\nN: {node}\nE: DEVNAME=/dev/{node}\nE: DEVTYPE=usb_device\nE: SUBSYSTEM=usb\n"
        f"A: idVendor={VENDOR:04x}\nA: idProduct={PRODUCT:04x}\nA: busnum=1\\n\nA: devnum={address}\\n\n"
        f"A: speed=12\\n\nA: bConfigurationValue=1\\n\nH: descriptors={descriptors().hex().upper()}\n"
    )
    testbed.attach_ioctl(f"/dev/{node}", reader)
    testbed.add_from_string(
        f"P: {INTERFACE}\nE: DEVTYPE=usb_interface\nE: SUBSYSTEM=usb\nA: bInterfaceNumber=00\n"
    )


def unplug(testbed: UMockdev.Testbed) -> None:
    for path in (INTERFACE, DEVICE):
        testbed.uevent(f"/sys{path}", "remove")
    await_readers(0)
    for path in (INTERFACE, DEVICE):
        testbed.remove_device(f"/sys{path}")


def await_readers(count: int) -> None:
    def listing() -> str:
        return subprocess.run(["opensc-tool", "-l"], capture_output=True, text=True).stdout

    while listing().count(" Yes ") != count:
        time.sleep(0.05)


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    # piv-sim's sandbox hides the driver. The real /dev/bus/usb stays hidden.
    ctypes.CDLL(None).umount(b"/usr/lib/pcsc/drivers/ifd-ccid.bundle")
    testbed, reader = UMockdev.Testbed.new(), Reader(Card(sys.argv[1]))
    plug(testbed, reader, 2)
    Path("no-readers").mkdir(exist_ok=True)
    pcscd = ["pcscd", "--foreground", "--config", os.path.abspath("no-readers")]
    if "--disable-polkit" in subprocess.getoutput("pcscd --help"):
        pcscd.append("--disable-polkit")
    with open("pcscd.log", "w") as log:
        subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *pcscd], stdout=log, stderr=log)
    await_readers(1)
    Path("reader.pid").write_text(str(os.getpid()))
    for address in range(3, 128):
        signal.sigwait([signal.SIGUSR1])
        unplug(testbed)
        plug(testbed, reader, address)
        await_readers(1)
        Path("replugged").touch()


main()
