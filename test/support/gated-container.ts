import { existsSync, writeFileSync } from "node:fs";
import { scratchFolder, until } from "./host.ts";

/** A container whose script can wait for the test with `await_ NAME`, and tell it things with `touch /gate/NAME`. */
export async function runGated(engine, script, HostConfig = {}) {
  const gate = scratchFolder();
  const command = ["sh", "-c", `await_() { until [ -e /gate/$1 ]; do sleep 0.01; done; }; ${script}`];
  const id = await engine.run(command, { NetworkMode: "none", Binds: [`${gate}:/gate`], ...HostConfig });
  const hasReached = (name) => existsSync(`${gate}/${name}`);
  return {
    id,
    open: (name) => writeFileSync(`${gate}/${name}`, ""),
    hasReached,
    reached: (name) => until(name, () => hasReached(name)),
  };
}

/** What `seq 1 count` prints. */
export const sequence = (count) => Array.from({ length: count }, (_, n) => `${n + 1}\n`).join("");
