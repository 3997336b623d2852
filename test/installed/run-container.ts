// Runs on a throwaway host: uses the davitd that argv names for everything that loads a file of its package.
import assert from "node:assert/strict";
import { Engine } from "../support/engine.ts";

// The prefix drops the checkout's davitd from the command line, and puts the installed one in its place.
const engine = new Engine({ prefix: ["sh", "-c", 'shift && exec "$0" "$@"', process.argv[2]] });
await engine.start();

assert.equal(await engine.docker("run", "--name=hello", "busybox", "echo", "hello"), "hello");
assert.match(await engine.docker("cp", "hello:/etc/stand-in", "-"), /busybox/);
for (const path of ["/docs", "/docs/swagger-ui-bundle.js", "/openapi.json"]) {
  assert.equal((await engine.api.get(path)).status, 200, path);
}
assert.equal(await engine.stop(), 0);
assert.deepEqual(engine.defects(), []);
process.exit(0);
