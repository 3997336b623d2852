import { homedir } from "node:os";
import { ignoreCodes, systemError } from "#core/lib/errors";
import { readFile, stat } from "#core/lib/fs";

const MAX_FILE_BYTES = 1024 * 1024;

/** The settings of a profile in AWS's shared files. Those of the credentials file win. */
export async function readProfile(name: string): Promise<Map<string, string>> {
  const { AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = process.env;
  const configSections = [`profile ${name}`, ...(name === "default" ? [name] : [])];
  return new Map([
    ...settingsIn(await readText(AWS_CONFIG_FILE || `${homedir()}/.aws/config`), configSections),
    ...settingsIn(await readText(AWS_SHARED_CREDENTIALS_FILE || `${homedir()}/.aws/credentials`), [name]),
  ]);
}

async function readText(path: string): Promise<string> {
  const file = await stat(path).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  if (!file?.isFile()) return "";
  if (file.size > MAX_FILE_BYTES) throw systemError(`${path} is larger than ${MAX_FILE_BYTES} bytes`);
  return readFile(path, "utf8");
}

function* settingsIn(text: string, sections: string[]): Generator<[string, string]> {
  let isInside = false;
  for (const written of text.split("\n")) {
    const line = written.replace(/(^|\s)[#;].*/s, "").trim();
    const equals = line.indexOf("=");
    if (line.startsWith("[")) isInside = sections.includes(line.slice(1, -1).trim().replace(/\s+/, " "));
    else if (isInside && equals > 0) yield [line.slice(0, equals).trim().toLowerCase(), line.slice(equals + 1).trim()];
  }
}
