/** The admin API for the trash. docs/api.md describes it. */
import { restoreLabels } from '../volumes/docker/labels.js';
import { emptyTrash, measureTrash, restoreFromTrash } from '../volumes/lifecycle/trash.js';
import type { Store } from '../volumes/state/store.js';
import { fields, STRING } from './request.js';
import { type Route, route } from './route.js';

export interface TrashInfo {
  name: string;
  removedAt: string;
  expiresAt: string;
  /** Once it has been measured. */
  bytes?: number;
}

const nothing = fields<object>({});

export const trashRoutes: Record<string, Route> = {
  '/v1/trash.list': route(nothing, async (_, { store }) => {
    await measureTrash(store);
    return { trash: listTrash(store) };
  }),
  '/v1/trash.restore': route(
    fields<{ name: string; newName?: string }>({ name: STRING }, { newName: STRING }),
    async ({ name, newName }, { store }) => {
      await restoreFromTrash(store, name, newName);
      return { warnings: await restoreLabels(store, newName ?? name) };
    },
  ),
  '/v1/trash.empty': route(nothing, async (_, { store }) => ({ deleted: await emptyTrash(store) })),
};

export function listTrash({ trash, trashSeconds }: Store): TrashInfo[] {
  return trash.map(({ name, removedAt, bytes }) => ({
    name,
    removedAt: new Date(removedAt).toISOString(),
    expiresAt: new Date(removedAt + trashSeconds * 1000).toISOString(),
    bytes,
  }));
}
