import { fork } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";

/** A vitest pool that gives each test file a throwaway host, and a scratch folder that goes with it. */
export const testhostPool = {
  name: "testhost",
  createPoolWorker({ distPath, env, execArgv }) {
    let child;
    let scratch;
    return {
      name: "testhost",
      on: (event, callback) => child.on(event, callback),
      off: (event, callback) => child.off(event, callback),
      send: (message) => child.send(message),
      deserialize: (message) => message,
      async start() {
        scratch = mkdtempSync("/var/tmp/davit-test.");
        chmodSync(scratch, 0o755);
        child = fork(`${distPath}/workers/forks.js`, [], {
          execPath: `${import.meta.dirname}/testhost`,
          execArgv: [process.execPath, ...execArgv],
          env: { ...env, TEST_SCRATCH: scratch },
          stdio: ["ignore", "inherit", "inherit", "ipc"],
          serialization: "advanced",
        });
      },
      async stop() {
        if (child.kill()) await once(child, "exit");
        rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
      },
    };
  },
};
