// What a user can see of a daemon's volumes, in a form that can be compared.
import { readdirSync, readFileSync, statfsSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run } from '../support/commands.js';
import { loopDevices, mountPoints, processes } from '../support/leftovers.js';
import { mounted } from '../support/volumes.js';

export const BYSTANDER = 'bystander';
/** A symlink to the pool of the rig that is running. */
export const POOL = '/run/pool';

function stream(daemon, path, body) {
  return new Promise((resolve, reject) => {
    request({ socketPath: daemon.socket, method: 'POST', path, agent: false }, (response) =>
      resolve(buffer(response).then((data) => (response.statusCode === 200 ? data : Promise.reject(new Error(data))))),
    )
      .on('error', reject)
      .end(body);
  });
}

export const exportOf = (daemon, name, snapshot) =>
  stream(daemon, '/v1/volume.export', JSON.stringify({ name, snapshot }));

export function importFrom(daemon, name, options, archive) {
  const query = new URLSearchParams([
    ['name', name],
    ...Object.entries(options).map((pair) => ['opt', pair.join('=')]),
  ]);
  return stream(daemon, `/v1/volume.import?${query}`, archive);
}

async function listed(daemon) {
  const { volumes, trash } = await adminOf(daemon).call('volume.list');
  return { volumes: volumes.filter(({ Name }) => Name !== BYSTANDER), trash: trash.map(({ name }) => name) };
}

/** Mounts every volume and reads every snapshot. */
export async function observe(daemon) {
  const { volumes, trash } = await listed(daemon);
  const world = { trash };
  for (const { Name: name } of volumes) {
    const { status, ...live } = await mounted(daemon, name, async (path) => {
      // What a host shows of a pool volume is a copy, which may lag behind the pool's record until the host takes it.
      const status = await daemon.status(name);
      const { blocks, bsize } = statfsSync(path);
      const files = readdirSync(path).map((file) => readFileSync(join(path, file), 'utf8'));
      return { status, content: files.join(), hasItsSize: blocks * bsize > 0.7 * (status.SizeBytes ?? 0) };
    });
    const snapshots = {};
    const reachable = new Set([live.content]);
    for (const { snapshot, kind } of await adminOf(daemon).snapshots(name)) {
      const [content = ''] = /<<\w+>>/.exec(await exportOf(daemon, name, snapshot)) ?? [];
      reachable.add(content);
      // Each try at a restore leaves one of these, which matters only if it alone has some content.
      if (kind !== 'before-restore') snapshots[snapshot] = content;
    }
    world[name] = { ...live, options: status.Options, snapshots, reachable: [...reachable].sort() };
    if (status.LastBackupAt) world[name].backup = await backedUp(daemon, name, status.Options);
  }
  return world;
}

/** What restic by hand finds in the newest backup of a volume that claims to have one. */
function backedUp(daemon, name, options) {
  const { id } = JSON.parse(readFileSync(join(daemon.root, 'volumes', name, 'volume.json')));
  const repository = ['--repo', options.backup_repo, '--password-file', options.backup_password_file];
  return run('restic', [...repository, 'dump', '--no-lock', `--tag=id=${id}`, 'latest', '/data/file']);
}

/** Plays the part of containers that stop. */
export async function releaseHolders(daemon) {
  for (const { Name } of (await listed(daemon)).volumes) {
    let ids;
    while ((ids = (await daemon.status(Name)).HolderIDs ?? []).length > 0) await daemon.unmount(Name, ids[0]);
  }
}

/** Removes everything, and fails if anything is then left on the disk or in the kernel. */
export async function emptyWorld(daemon) {
  const admin = adminOf(daemon);
  await releaseHolders(daemon);
  for (const { Name } of (await listed(daemon)).volumes) await daemon.remove(Name);
  await admin.call('trash.empty');
  expect(await admin.check()).toEqual([]);
  const leftovers = () =>
    [
      ...['volumes', 'staging', 'trash'].flatMap((name) => readdirSync(join(daemon.root, name))),
      ...mountPoints().filter((path) => path.startsWith('/run/tsvol/')),
      ...loopDevices(daemon.root).map(({ file }) => file),
      ...processes().filter((command) =>
        /^(\S*\/)?(mkfs|tsvol-tree|e2fsck|resize2fs|btrfs|restic|sshfs|rclone)|watchdog|relay/.test(command),
      ),
    ].filter((entry) => !entry.includes(BYSTANDER));
  await expect.poll(leftovers).toEqual([]);
}
