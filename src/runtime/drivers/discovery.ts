// Finds volume drivers where Docker looks for them, and in Docker's order.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { findSocket, PLUGIN_SOCKETS } from '../../client/find-socket.js';
import type { Endpoint } from '../../client/http.js';
import { describeError, quote, TsvolError } from '../../common/errors.js';

export const DEFAULT_DRIVER = 'tsvol';

const SPEC_DIRECTORIES = ['/etc/docker/plugins', '/usr/lib/docker/plugins'];

/** Docker calls the managed plugin `tsvol:latest`. */
export function driverName(given: string): string {
  return given.replace(/:latest$/, '');
}

/** The default driver, then every plugin that has a socket or a spec file. */
export function pluginNames(): string[] {
  const entries = [PLUGIN_SOCKETS, ...SPEC_DIRECTORIES].filter(existsSync).flatMap((path) => readdirSync(path));
  const names = entries.map((entry) => entry.replace(/\.(sock|spec|json)$/, '')).filter(findAddressFile);
  return [...new Set([DEFAULT_DRIVER, ...names.sort()])];
}

export async function findEndpoint(name: string): Promise<Endpoint> {
  const file = findAddressFile(name);
  if (name === DEFAULT_DRIVER && (process.env.TSVOL_SOCKET || !file || file.endsWith('.sock'))) {
    const nested = file === join(PLUGIN_SOCKETS, name, `${name}.sock`) ? file : undefined;
    return { socketPath: await findSocket(process.env.TSVOL_SOCKET || nested) };
  }
  if (!file) {
    throw new TsvolError('UNREACHABLE', `there is no volume driver ${quote(name)}`, {
      hint:
        name === 'local'
          ? "leave the driver out: tsvol is the default, and takes the local driver's options"
          : `start it, so that it has a socket in ${PLUGIN_SOCKETS}, or name its address in /etc/docker/plugins`,
    });
  }
  if (file.endsWith('.sock')) return { socketPath: file };
  try {
    return await (await import('./spec-file.js')).parseSpecFile(file, readFileSync(file));
  } catch (cause) {
    throw new TsvolError('INVALID', `${file} names no usable driver address (${describeError(cause)})`, {
      hint: 'a .spec file holds one URL such as unix:///run/x.sock, and a .json file has it in "Addr"',
      cause,
    });
  }
}

function findAddressFile(name: string): string | undefined {
  if (!/^\w[\w.-]{0,200}$/.test(name)) return undefined;
  const spellings = (directory: string, extension: string): string[] => [
    join(directory, name + extension),
    join(directory, name, name + extension),
  ];
  const sockets = spellings(PLUGIN_SOCKETS, '.sock').filter((path) => existsSync(path) && statSync(path).isSocket());
  const specs = SPEC_DIRECTORIES.flatMap((path) => [...spellings(path, '.spec'), ...spellings(path, '.json')]);
  return [...sockets, ...specs].find(existsSync);
}
