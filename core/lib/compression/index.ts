export { decompressed, gzipped } from "./codecs.ts";
export { type Chunks, type Compression, sniff } from "./sniff.ts";
