import { DOCKER_RELEASE, NEWEST_API } from "#core/api/version";
import { EngineError } from "#core/lib/errors";
import manifest from "#package" with { type: "json" };
import { readFlags } from "./settings/flags.ts";
import { resolveSettings } from "./settings/resolve.ts";

async function main(args: string[]): Promise<number> {
  const commandLine = readFlags(args);
  const { help, version, validate } = commandLine.commands;
  if (help) console.log((await import("./settings/help.ts")).helpText());
  else if (version) console.log(`Davit version ${manifest.version} (Docker ${DOCKER_RELEASE}, API ${NEWEST_API})`);
  else if (validate) {
    for (const warning of (await resolveSettings(commandLine)).warnings) console.error(`warning: ${warning}`);
    console.log("configuration OK");
  } else return (await import("./run.ts")).runDaemon(commandLine);
  return 0;
}

try {
  process.exit(await main(process.argv.slice(2)));
} catch (error) {
  // A refusal or a failed system call explains itself. Anything else is a defect, and its stack helps to find it.
  const explained = error instanceof EngineError || (error instanceof Error && "syscall" in error);
  console.error("davitd:", explained ? error.message : error);
  process.exit(1);
}
