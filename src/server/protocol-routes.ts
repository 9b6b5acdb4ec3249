/** Docker's VolumeDriver protocol. */
import type { Request } from 'express';
import { learnLabelsOnce } from '../volumes/docker/labels.js';
import { createVolume } from '../volumes/lifecycle/create.js';
import { removeVolume } from '../volumes/lifecycle/remove.js';
import { mountVolume, unmountVolume } from '../volumes/mounts/mount-requests.js';
import type { GivenOptions } from '../volumes/options/parse-options.js';
import { noSuchVolume } from '../volumes/state/find-volume.js';
import type { Store } from '../volumes/state/store.js';
import { describeVolume, listVolumes, type VolumeInfo } from '../volumes/upkeep/status.js';
import { callerOf, fields, OPTIONS, STRING } from './request.js';
import { done, type Route, route } from './route.js';

const nothing = fields<object>({});
const named = fields<{ Name: string }>({ Name: STRING });
const held = fields<{ Name: string; ID?: string }>({ Name: STRING }, { ID: { type: 'string', maxLength: 255 } });
const withOptions = fields<{ Name: string; Opts?: GivenOptions | null }>({ Name: STRING }, { Opts: OPTIONS });

export const protocolRoutes: Record<string, Route> = {
  '/VolumeDriver.Capabilities': route(nothing, () => ({ Capabilities: { Scope: 'local' } })),
  '/VolumeDriver.Get': route(named, ({ Name }, { store }) => ({ Volume: describe(store, Name) })),
  '/VolumeDriver.Mount': route(held, async ({ Name, ID = '' }, { store, request, response }) => {
    const Mountpoint = await mountVolume(store, Name, ID, callerOf(response));
    if (isDocker(request)) learnLabelsOnce(store, Name);
    return { Mountpoint };
  }),
  '/VolumeDriver.Unmount': route(held, ({ Name, ID = '' }, { store }) => done(unmountVolume(store, Name, ID))),
  '/VolumeDriver.Create': route(withOptions, async ({ Name, Opts }, { store, request }) => {
    await createVolume(store, Name, Opts ?? {});
    if (isDocker(request)) learnLabelsOnce(store, Name);
    return {};
  }),
  '/VolumeDriver.Remove': route(named, ({ Name }, { store }) => done(removeVolume(store, Name))),
  '/VolumeDriver.List': route(nothing, (_, { store }) => ({ Volumes: listVolumes(store) })),
  '/VolumeDriver.Path': route(named, ({ Name }, { store }) => ({ Mountpoint: describe(store, Name).Mountpoint ?? '' })),
  '/Plugin.Activate': route(nothing, () => ({ Implements: ['VolumeDriver'] })),
};

export function describe(store: Store, name: string): VolumeInfo {
  const volume = describeVolume(store, name);
  if (!volume) throw noSuchVolume();
  return volume;
}

/** Podman and tsrun send no such header. */
function isDocker(request: Request): boolean {
  return request.headers.accept === 'application/vnd.docker.plugins.v1.2+json';
}
