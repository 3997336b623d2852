import { filtersQuery } from "../../../../support/api-client.ts";
import { tryRun } from "../../../../support/host.ts";
import { HUB } from "../../../../support/hub.ts";
import { pluginFolder, State } from "../../../plugins/support.ts";

const REMOTE = `${HUB}/sample`;
const TAR = { "content-type": "application/x-tar" };

export const plugins = {
  covers: ["Plugin"],
  // The second engine to push finds the layer there, and dockerd shows a bar only for a slow transfer.
  unsteady: /(push|pull|upgrade)\S* → body\.progress/,
  async tell(ask) {
    await ask("GET /plugins none");
    const { bytes } = await tryRun("tar", ["-c", "-C", pluginFolder(["volumedriver"]), "config.json", "rootfs"]);
    await ask(`POST /plugins/create?name=${REMOTE}`, bytes, TAR);
    await ask(`POST /plugins/create?name=${REMOTE} taken`, bytes, TAR);
    await ask(`GET /plugins/${REMOTE}/json`);
    await ask(`POST /plugins/${REMOTE}/push`);
    await ask(`DELETE /plugins/${REMOTE}`);

    const { body: privileges } = await ask(`GET /plugins/privileges?remote=${REMOTE}`);
    await ask(`GET /plugins/privileges?remote=${HUB}/missing`);
    await ask(`POST /plugins/pull?remote=${REMOTE}&name=sample ungranted`, []);
    await ask(`POST /plugins/pull?remote=${REMOTE}&name=sample`, privileges);
    await ask(`POST /plugins/sample/upgrade?remote=${REMOTE}`, privileges);
    await ask("POST /plugins/sample/set", [`state.source=${new State().folder}`]);
    await ask("POST /plugins/sample/set fixed", ["FIXED=no"]);
    await ask("POST /plugins/sample/disable disabled");
    await ask("POST /plugins/sample/enable?timeout=0");
    await ask("POST /plugins/sample/enable?timeout=0 enabled");
    await ask("POST /plugins/sample/set enabled", ["DEBUG=1"]);
    await ask("GET /plugins");
    await ask(`GET /plugins?${filtersQuery({ nothing: ["a"] })}`);
    await ask("POST /volumes/create", { Name: "plugged", Driver: "sample" });
    await ask("POST /plugins/sample/disable in-use");
    await ask("DELETE /volumes/plugged");
    await ask("DELETE /plugins/sample enabled");
    await ask("POST /plugins/sample/disable");
    await ask("DELETE /plugins/sample");

    await ask("GET /plugins/missing/json");
    await ask("DELETE /plugins/missing");
    for (const action of ["enable?timeout=0", "disable", "push"]) await ask(`POST /plugins/missing/${action}`);
    await ask("POST /plugins/missing/set", []);
  },
};
