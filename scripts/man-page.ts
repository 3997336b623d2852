import {
  type DocumentedFlag,
  documentedFlags,
  helpWithNotes,
  SUMMARY,
  USAGE_NOTES,
} from "#core/daemon/settings/flag-reference";
import manifest from "#package" with { type: "json" };

/** roff would take a backslash, or a dot or quote that begins a line, for an order, and would print `-` as a hyphen. */
const escaped = (text: string) => text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/, "\\&$&");

const definition = (term: string, text: string) => [".TP", term, escaped(text)];
const bold = (text: string) => `\\fB${escaped(text)}\\fR`;

function flagEntry(flag: DocumentedFlag): string[] {
  const names = [...(flag.short ? [`-${flag.short}`] : []), `--${flag.name}`].map(bold).join(", ");
  return definition(flag.placeholder ? `${names} \\fI${flag.placeholder}\\fR` : names, helpWithNotes(flag));
}

const SIGNALS = {
  "SIGTERM, SIGINT": "Shut down. The third one exits at once and leaves containers running.",
  SIGHUP: 'Read daemon.json and the TLS files again, and apply the settings marked "reloads".',
  SIGUSR1: "Write a diagnostic report to the exec root.",
};

/** davitd(8), in roff. */
export function renderManPage(): string {
  return [
    `.TH DAVITD 8 "" "Davit ${manifest.version}" "System Administration"`,
    ".SH NAME",
    `davitd \\- ${SUMMARY}`,
    ".SH SYNOPSIS",
    `${bold("davitd")} [\\fIFLAGS\\fR]`,
    ".SH DESCRIPTION",
    "davitd takes dockerd's place, and runs containers through containerd. Whoever can use its API is root on the host.",
    ...USAGE_NOTES.map(escaped),
    ".SH OPTIONS",
    ...documentedFlags().flatMap(({ heading, flags }) => [
      ...(heading ? [`.SS ${heading}`] : []),
      ...flags.flatMap(flagEntry),
    ]),
    ".SH SIGNALS",
    ...Object.entries(SIGNALS).flatMap(([names, effect]) => definition(bold(names), effect)),
    ".SH SEE ALSO",
    `${bold("docker")}(1), ${bold("containerd")}(8), and the manual in /usr/share/doc/davit.`,
    "",
  ].join("\n");
}
