import { existsSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { FORMAT_VERSION } from "#core/store/format";
import { FIXTURE_ROOT, fixtureEngine } from "../support/data-fixture.ts";
import { davitTest } from "../support/engine.ts";
import { run, scratchFolder } from "../support/host.ts";
import { layerOf } from "../support/stand-in-images.ts";

// Writes the fixture for a format that has none yet. One that exists is never replaced.
davitTest("the current format has a fixture", async () => {
  // The older containerd, since the newer one reads its data but not the reverse.
  const engine = await fixtureEngine({ containerd: 1 }).start();
  const layer = layerOf((root) => writeFileSync(`${root}/note`, "from the image\n"));
  await engine.tryDocker(["import", "-", "notes:v1"], { input: layer });
  await engine.docker("network", "create", "--subnet", "10.77.0.0/24", "--label", "team=a", "backend");
  await engine.docker("volume", "create", "--label", "team=b", "ledger");

  // The programs come from the host, which keeps the fixture small.
  const image = ["-v", "/bin/busybox:/busybox:ro", "notes:v1", "/busybox"];
  const counting =
    "echo >>/own; echo >>/ledger/shared; echo $(/busybox wc -l </own) $(/busybox wc -l </ledger/shared); exit 3";
  const network = ["--network", "backend", "--network-alias", "tally", "--ip", "10.77.0.9"];
  const flags = ["--name", "counter", "-l", "team=c", "-m", "64m", "-v", "ledger:/ledger", ...network];
  expect(await engine.tryDocker(["run", ...flags, ...image, "sh", "-c", counting])).toMatchObject({
    code: 3,
    stdout: "1 1\n",
  });
  await engine.docker(
    "run",
    "-d",
    "--name",
    "server",
    "--restart",
    "always",
    "--stop-timeout",
    "0",
    "-p",
    "8080:80",
    ...image,
    "httpd",
    "-f",
    "-h",
    "/",
  );
  await engine.docker("create", "--name", "unstarted", ...image, "cat", "/note");
  expect(await engine.stop()).toBe(0);

  const fixture = `${import.meta.dirname}/../fixtures/format-${FORMAT_VERSION}.tar.gz`;
  const target = existsSync(fixture) ? `${scratchFolder()}/discarded.tar.gz` : fixture;
  await run("tar", ["-czf", target, "--xattrs", "--xattrs-include=*", "--numeric-owner", "-C", FIXTURE_ROOT, "."]);
});
