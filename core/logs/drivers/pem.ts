import { invalid } from "#core/lib/errors";
import { readFile, stat } from "#core/lib/fs";

const MAX_PEM_BYTES = 4 * 1024 * 1024;

export async function readPem(path: string | undefined): Promise<Buffer | undefined> {
  if (!path) return undefined;
  const file = await stat(path);
  if (!file.isFile() || file.size > MAX_PEM_BYTES) throw invalid(`${path} is not a certificate or key file`);
  return readFile(path);
}
