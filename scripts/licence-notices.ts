import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const NOTICE_FILE = /^(licen[cs]e|copying|notice)\b/i;

/** For a package that has no licence file, and puts its terms at the top of each source file. */
function headerOf(file: string): string {
  const comment = /^(\/\/.*\n)+/.exec(readFileSync(file, "utf8"))?.[0] ?? "";
  return /copyright/i.test(comment) ? comment.replace(/^\/\/ ?/gm, "").trim() : "";
}

function noticeOf([folder, bundledFiles]: [string, string[]]): string {
  const manifest: Record<string, string> = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const files = readdirSync(folder).filter((file) => NOTICE_FILE.test(file));
  const texts =
    files.length > 0
      ? files.sort().map((file) => readFileSync(join(folder, file), "utf8").trim())
      : bundledFiles.map(headerOf);
  const body = [...new Set(texts)].filter(Boolean).join("\n\n");
  if (!body) throw new Error(`${manifest.name} is bundled, but has no licence text to ship with it`);
  return `${manifest.name} ${manifest.version} (${manifest.license ?? "see below"})\n\n${body}\n`;
}

/** The licences of the packages that these bundled files come from. Throws for a package that states none. */
export function renderLicenceNotices(bundledFiles: string[]): string {
  const byPackage = Map.groupBy(
    bundledFiles.filter((file) => PACKAGE_FOLDER.test(file)),
    (file) => PACKAGE_FOLDER.exec(file)?.[0] ?? "",
  );
  const preface =
    "davitd's bundle holds code from the packages below. Those that are installed beside it, such as Node, carry\n" +
    "their own licences in node_modules.\n";
  return [preface, ...new Set([...byPackage].map(noticeOf).sort())].join(`\n${"-".repeat(80)}\n\n`);
}
