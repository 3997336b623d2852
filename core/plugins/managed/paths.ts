import { join } from "node:path";
import { shortId } from "#core/lib/ids";

interface Revision {
  id: string;
  revision: string;
}

export const PROPAGATED = "propagated-mount";

/** Where managed plugins' files are. */
export class PluginPaths {
  readonly dataFolder: string;
  readonly #runFolder: string;

  constructor(dataFolder: string, runFolder: string) {
    this.dataFolder = dataFolder;
    this.#runFolder = runFolder;
  }

  home = (id: string): string => join(this.dataFolder, id);
  propagated = (id: string): string => join(this.home(id), PROPAGATED);
  release = ({ id, revision }: Revision): string => join(this.home(id), revision);
  rootfs = (revision: Revision): string => join(this.release(revision), "rootfs");
  blob = (revision: Revision, digest: string): string => join(this.release(revision), digest.replace(":", "-"));

  /** Named by the short ID, since a socket's path can have only 107 bytes. */
  run = (id: string): string => join(this.#runFolder, shortId(id));
  sockets = (id: string): string => join(this.run(id), "s");
  fifos = (id: string): string => join(this.run(id), "logging");
}
