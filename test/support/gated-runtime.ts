import { existsSync, rmSync, writeFileSync } from "node:fs";
import { scratchFolder, until } from "./host.ts";

/** runc as the runtime `gated`, with commands that a test can hold up, to stage what happens in the middle of one. */
export function gatedRuntime() {
  const folder = scratchFolder("gates");
  const script = `#!/bin/sh
for word; do
  case $word in exec | pause | resume)
    if rm ${folder}/$word.doomed 2>/dev/null; then runc "$@"; kill -KILL $$; fi
    while [ -e ${folder}/$word.held ]; do touch ${folder}/$word.reached; sleep 0.01; done
  esac
done
exec runc "$@"
`;
  writeFileSync(`${folder}/runtime`, script, { mode: 0o755 });
  return {
    flag: `--add-runtime=gated=${folder}/runtime`,
    /** The next such command does its work and is killed before it can say so, as when the shim loses its caller. */
    killAfter: (command) => writeFileSync(`${folder}/${command}.doomed`, ""),
    hold(command) {
      rmSync(`${folder}/${command}.reached`, { force: true });
      writeFileSync(`${folder}/${command}.held`, "");
      return {
        reached: () => until(`the runtime's ${command}`, () => existsSync(`${folder}/${command}.reached`)),
        release: () => rmSync(`${folder}/${command}.held`),
      };
    },
  };
}
