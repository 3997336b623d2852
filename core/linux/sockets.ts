import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { closeSync } from "node:fs";
import { constants } from "node:os";
import koffi from "koffi";
import { fcntl } from "#core/lib/syscalls/descriptors";
import { libcCall, libcCallAsync } from "#core/lib/syscalls/libc";
import { ADDRESS_FAMILY, addressBytes, type Family, familyOf } from "./ip-address.ts";

// Node opens sockets a tick after it is asked to, and so cannot be made to do it inside another network namespace.
// These calls are synchronous and give descriptors, which `net` and `dgram` can take over.

export type Transport = "tcp" | "udp";

const SOCKET_TYPE = { tcp: 1, udp: 2, raw: 3 } as const;
const NONBLOCK_AND_CLOEXEC = 0o4000 | 0o2000000;
export const AF_UNIX = 1;
export const SOL_SOCKET = 1;
const [SO_REUSEADDR, SO_RCVBUF, SO_PEERCRED, SO_ATTACH_FILTER, SO_RCVBUFFORCE] = [2, 8, 17, 26, 33];
const IPPROTO_IPV6 = 41;
const IPV6_V6ONLY = 26;
const [SO_KEEPALIVE, IPPROTO_TCP, TCP_NODELAY, TCP_KEEPIDLE] = [9, 6, 1, 4];
const KEEPALIVE_IDLE_SECONDS = 60;
const [SHUT_WR, F_DUPFD_CLOEXEC] = [1, 1030];
export const BACKLOG = 4096;
export const MSG = { PEEK: 2, TRUNC: 0x20, NOSIGNAL: 0x4000 } as const;

const socket = libcCall<[number, number, number]>("int socket(int, int, int)");
export const bind = libcCall<[number, Buffer, number]>("int bind(int, const void *, unsigned int)");
export const connect = libcCall<[number, Buffer, number]>("int connect(int, const void *, unsigned int)");
const listen = libcCall<[number, number]>("int listen(int, int)");
const accept4 = libcCall<[number, null, null, number]>("int accept4(int, void *, void *, int)");
const poll = libcCall<[Int32Array, number, number]>("int poll(void *, unsigned long, int)");
const shutdown = libcCall<[number, number]>("int shutdown(int, int)");
const sendto = libcCall<[...Transfer, Buffer, number]>(
  "long sendto(int, const void *, size_t, int, const void *, unsigned int)",
);
const interfaceIndex = libcCall<[string]>("unsigned int if_nametoindex(const char *)");
const getsockname = libcCall<[number, Buffer, Int32Array]>("int getsockname(int, void *, void *)");
const getsockopt = libcCall<[number, number, number, Int32Array, Int32Array]>(
  "int getsockopt(int, int, int, void *, void *)",
);
const setsockopt = libcCall<[number, number, number, Int32Array | Buffer, number]>(
  "int setsockopt(int, int, int, const void *, unsigned int)",
);

export const openSocket = (domain: number, type: keyof typeof SOCKET_TYPE, protocol = 0): number =>
  socket(domain, SOCKET_TYPE[type] | NONBLOCK_AND_CLOEXEC, protocol);

export function setSocketOption(fd: number, level: number, option: number, value: number): void {
  setsockopt(fd, level, option, Int32Array.of(value), 4);
}

export function setReceiveBuffer(fd: number, bytes: number): void {
  try {
    setSocketOption(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes);
  } catch {
    // Inside a user namespace the host's `rmem_max` is the most.
    setSocketOption(fd, SOL_SOCKET, SO_RCVBUF, bytes);
  }
}

type BpfInstruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

/** Has the kernel drop what a classic BPF program returns 0 for. */
export function attachFilter(fd: number, program: readonly BpfInstruction[]): void {
  // One buffer holds the header and the instructions that it points to, so both last through the call.
  const header = 16;
  const bytes = Buffer.allocUnsafeSlow(header + 8 * program.length).fill(0);
  bytes.writeUInt16LE(program.length);
  bytes.writeBigUInt64LE(koffi.address(bytes) + BigInt(header), 8);
  for (const [index, [code, ifTrue, ifFalse, operand]] of program.entries()) {
    bytes.set([code, 0, ifTrue, ifFalse], header + 8 * index);
    bytes.writeUInt32LE(operand, header + 8 * index + 4);
  }
  setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, bytes, header);
}

/** Who connected to a Unix socket. The process ID is 0 for one outside our PID namespace. */
export function peerCredentialsOf(fd: number): { pid: number; uid: number } {
  const credentials = new Int32Array(3);
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, credentials, Int32Array.of(credentials.byteLength));
  const [pid = 0, uid = 0] = credentials;
  return { pid, uid };
}

/** An IPv6 address may end in a zone: `%` and the name or index of an interface. */
function socketAddress(zoned: string, port: number): Buffer {
  const [address = "", zone] = zoned.split("%");
  const family = familyOf(address);
  const bytes = Buffer.alloc(family === 4 ? 16 : 28);
  bytes.writeUInt16LE(ADDRESS_FAMILY[family]);
  bytes.writeUInt16BE(port, 2);
  addressBytes(address).copy(bytes, family === 4 ? 4 : 8);
  if (zone) bytes.writeUInt32LE(interfaceIndex(zone) || (/^\d{1,9}$/.test(zone) ? Number(zone) : 0), 24);
  return bytes;
}

function preparedSocket(transport: Transport, address: string, prepare: (fd: number) => void): number {
  const fd = openSocket(ADDRESS_FAMILY[familyOf(address)], transport);
  try {
    prepare(fd);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** A socket that holds the port and, for TCP, listens. One for IPv6 leaves the IPv4 port free. */
export function boundSocket(transport: Transport, address: string, port: number): number {
  return preparedSocket(transport, address, (fd) => {
    if (familyOf(address) === 6) setSocketOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    if (transport === "tcp") setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    const local = socketAddress(address, port);
    bind(fd, local, local.length);
    if (transport === "tcp") listen(fd, BACKLOG);
  });
}

/** A socket whose connection is made or under way. */
export function connectedSocket(address: string, port: number, transport: Transport = "tcp"): number {
  return preparedSocket(transport, address, (fd) => {
    const remote = socketAddress(address, port);
    try {
      connect(fd, remote, remote.length);
    } catch (error) {
      // Node has no name for this code.
      if (!(error instanceof Error && "errno" in error && error.errno === -constants.errno.EINPROGRESS)) throw error;
    }
  });
}

/** Sends small writes at once, and notices a peer that has vanished. */
export function keepInteractive(fd: number): void {
  setSocketOption(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  setSocketOption(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  setSocketOption(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
}

/** Hands a bound socket to `dgram`. */
export function udpSocketOn(fd: number, family: Family): UdpSocket {
  const socket = createSocket(`udp${family}`).bind({ fd });
  // libuv has turned this on, which would let another program bind the same port.
  setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 0);
  return socket;
}

export function sendDatagram(fd: number, bytes: Buffer, address: string, port: number): void {
  const remote = socketAddress(address, port);
  sendto(fd, bytes, bytes.length, 0, remote, remote.length);
}

/** A connection that waits on a listening socket, if there is one. */
export function acceptWaiting(listener: number): number | undefined {
  const readable = 1;
  // Asking first spares the usual case the cost of an exception.
  return poll(Int32Array.of(listener, readable), 1, 0) > 0
    ? accept4(listener, null, null, NONBLOCK_AND_CLOEXEC)
    : undefined;
}

export const endOutput = (fd: number): number => shutdown(fd, SHUT_WR);
export const duplicate = (fd: number): number => fcntl(fd, F_DUPFD_CLOEXEC, 0);

export function localPortOf(fd: number): number {
  const local = Buffer.alloc(28);
  getsockname(fd, local, Int32Array.of(local.length));
  return local.readUInt16BE(2);
}

export type Transfer = [fd: number, bytes: Uint8Array, length: number, flags: number];
const SEND = "long send(int, const void *, size_t, int)";
export const send = libcCall<Transfer>(SEND);
export const sendOffThread = libcCallAsync<Transfer>(SEND);
const RECV = "long recv(int, void *, size_t, int)";
export const receive = libcCall<Transfer>(RECV);
export const receiveOffThread = libcCallAsync<Transfer>(RECV);
