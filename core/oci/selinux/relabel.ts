import { homedir } from "node:os";
import { basename, dirname } from "node:path";
import { Tree } from "#core/lib/archive";
import { invalid, withContext } from "#core/lib/errors";
import { realpath } from "#core/lib/fs";
import { sharedLabel } from "#core/linux/selinux";
import type { OciMount } from "#core/mounts";

/** With a container's label on these, the host's own services could no longer read them. */
const SYSTEM_PATHS = new Set(
  `/ /bin /boot /dev /etc /etc/group /etc/passwd /etc/pki /etc/shadow /etc/ssh /etc/ssl /home /lib /lib64 /media /mnt /opt
  /proc /root /run /sbin /srv /sys /tmp /usr /usr/bin /usr/lib /usr/lib64 /usr/libexec /usr/local /usr/sbin /usr/share
  /var /var/home /var/lib /var/log /var/roothome /var/run /var/tmp`.split(/\s+/),
);

/** Gives the path without its links, which could lead to one that is refused. */
export async function checkRelabellable(source: string): Promise<string> {
  const real = await realpath(source);
  if ([source, real].some((path) => SYSTEM_PATHS.has(path) || path === homedir())) {
    throw invalid(`SELinux relabeling of ${source} is not allowed: the host needs its labels as they are`);
  }
  return real;
}

/** Labels the sources of the mounts that ask for it. If one is refused, none is changed. */
export async function relabelSources(
  mounts: readonly Pick<OciMount, "source" | "relabel">[],
  mountLabel: string,
): Promise<void> {
  const wanted = mounts.filter(({ relabel }) => relabel);
  const checked = await Promise.all(
    wanted.map(async (mount) => ({ ...mount, source: await checkRelabellable(mount.source) })),
  );
  for (const { source, relabel } of checked) {
    await using parent = await Tree.open(dirname(source));
    await parent
      .relabel(basename(source), relabel === "shared" ? sharedLabel(mountLabel) : mountLabel)
      .catch((error: unknown) => {
        throw withContext(`cannot relabel ${source}`, error);
      });
  }
}
