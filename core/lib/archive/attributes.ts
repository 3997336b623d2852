/** The others describe the host and not the file: its security labels, and overlayfs's own bookkeeping. */
export const isPortableAttribute = (name: string): boolean =>
  /^(security\.capability$|system\.posix_acl_|(user|trusted)\.(?!overlay\.))/.test(name);
