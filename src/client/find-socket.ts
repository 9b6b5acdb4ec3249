import { readdir } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { hasCode, ignoring, TsvolError } from '../common/errors.js';

export const PLUGIN_SOCKETS = '/run/docker/plugins';
export const DEFAULT_SOCKET = join(PLUGIN_SOCKETS, 'tsvol.sock');

/** The socket of the running tsvol: the one given, `TSVOL_SOCKET`, the host daemon's, or the managed plugin's. */
export async function findSocket(given = process.env.TSVOL_SOCKET): Promise<string> {
  try {
    for (const socket of given ? [given] : [DEFAULT_SOCKET, ...(await managedSockets())]) {
      if (await isListening(socket)) return socket;
    }
  } catch (cause) {
    if (!hasCode(cause, 'EACCES')) throw cause;
    throw new TsvolError('UNREACHABLE', "only root may use tsvol's socket", { hint: 'run this with sudo', cause });
  }
  throw new TsvolError('UNREACHABLE', `tsvol is not running at ${given || DEFAULT_SOCKET}`, {
    hint: 'start it with "sudo tsvol serve", "systemctl start tsvol" or "docker plugin enable tsvol"',
  });
}

/** Docker gives each managed plugin a directory named by its ID. */
async function managedSockets(): Promise<string[]> {
  const names = (await readdir(PLUGIN_SOCKETS).catch(ignoring('ENOENT'))) ?? [];
  return names.filter((name) => /^[0-9a-f]{64}$/.test(name)).map((id) => join(PLUGIN_SOCKETS, id, 'tsvol.sock'));
}

export function isListening(socket: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const probe = connect(socket, () => {
      probe.destroy();
      resolve(true);
    }).on('error', (error) => {
      if (hasCode(error, 'ENOENT', 'ECONNREFUSED', 'ENOTDIR')) resolve(false);
      else if (hasCode(error, 'EAGAIN')) resolve(true);
      else reject(error);
    });
  });
}
