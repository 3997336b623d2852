import { libcCall } from "#core/lib/syscalls/libc";

// In a 64-bit `struct group`, the ID follows two pointers.
const STRUCT_BYTES = 32;
const ID_OFFSET = 16;
const MEMBER_LIST_BYTES = 256 * 1024;

const getgrnam = libcCall<[string, Buffer, Buffer, number, Buffer]>(
  "int getgrnam_r(const char *, void *, void *, size_t, void *)",
);

/** The ID of one of the host's groups, by name or number. Asking libc also finds groups from LDAP and the like. */
export function hostGroupId(group: string): number | undefined {
  const [entry, found] = [Buffer.alloc(STRUCT_BYTES), Buffer.alloc(8)];
  getgrnam(group, entry, Buffer.alloc(MEMBER_LIST_BYTES), MEMBER_LIST_BYTES, found);
  if (found.readBigUInt64LE() !== 0n) return entry.readUInt32LE(ID_OFFSET);
  return /^\d+$/.test(group) ? Number(group) : undefined;
}
