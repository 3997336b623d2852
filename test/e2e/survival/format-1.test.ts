import { expect } from "vitest";
import { FIXTURE_ROOT, fixtureEngine } from "../../support/data-fixture.ts";
import { davitTest } from "../../support/engine.ts";
import { run } from "../../support/host.ts";

davitTest("a data root of format 1 opens whole", async () => {
  const engine = fixtureEngine();
  await run("tar", [
    "-xzf",
    `${import.meta.dirname}/../../fixtures/format-1.tar.gz`,
    "--xattrs",
    "--xattrs-include=*",
    "-C",
    FIXTURE_ROOT,
  ]);
  await engine.start();

  expect(await engine.docker("images", "--format", "{{.Repository}}:{{.Tag}}")).toBe("notes:v1");
  expect(
    await engine.docker("network", "inspect", "-f", "{{(index .IPAM.Config 0).Subnet}} {{.Labels.team}}", "backend"),
  ).toBe("10.77.0.0/24 a");
  expect(await engine.docker("volume", "inspect", "-f", "{{.Labels.team}}", "ledger")).toBe("b");
  expect(
    await engine.docker(
      "events",
      "--since",
      "1",
      "--until",
      "0s",
      "-f",
      "event=die",
      "--format",
      "{{.Actor.Attributes.name}}",
    ),
  ).toContain("counter");
  expect(await engine.inspect("counter")).toMatchObject({
    State: { Status: "exited", ExitCode: 3 },
    Config: { Labels: { team: "c" } },
    HostConfig: { Memory: 64 << 20 },
    NetworkSettings: { Networks: { backend: { Aliases: ["tally"], IPAMConfig: { IPv4Address: "10.77.0.9" } } } },
  });
  await expect.poll(() => engine.docker("ps", "--format", "{{.Names}} {{.Ports}}")).toMatch(/^server 0.0.0.0:8080->80/);
  await expect.poll(() => run("curl", ["-sS", "http://127.0.0.1:8080/note"])).toBe("from the image");

  // Each run adds a line to a file in the container and to one in the volume, and prints both counts.
  expect((await engine.tryDocker(["start", "-a", "counter"])).stdout).toBe("2 2\n");
  expect(await engine.docker("logs", "counter")).toBe("1 1\n2 2");
  expect(await engine.docker("start", "-a", "unstarted")).toBe("from the image");
  await engine.docker("rm", "-f", "server");
  expect(await engine.stop()).toBe(0);
  expect(engine.defects()).toEqual([]);
});
