import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { quote, TsvolError } from '../../common/errors.js';

const ADDRESS = /^(?:addr|ip)=(.*)$/s;

export function isCifsType(type: string): boolean {
  return /^(cifs|smb3)$/.test(type);
}

export function isNetworkType(type: string): boolean {
  return /^nfs4?$/.test(type) || isCifsType(type);
}

/** The server of a network filesystem: the one in `addr=`, or else the one in the device. */
export function serverOf(type: string, device: string, words: string[]): string {
  const nfs = type.startsWith('nfs');
  const inDevice = (nfs ? /^(\[[^\]]+\]|[^:/@]*):(?:\/|[^@]*$)/ : /^[/\\]{2}([^/\\@]+)[/\\]./).exec(device)?.[1];
  if (inDevice === undefined) {
    // The device is not quoted: a URL may hold a password.
    throw new TsvolError('INVALID', `the device is not a share of ${type}`, {
      hint: nfs ? 'write it like server:/export' : 'write it like //server/share, with the login in o',
    });
  }
  const server = words.map((word) => ADDRESS.exec(word)?.[1]).findLast(Boolean) ?? inDevice;
  if (server !== '') return server.replace(/^\[(.*)\]$/, '$1');
  throw new TsvolError('INVALID', `no server is named for ${quote(device)}`, { hint: 'add o=addr=SERVER' });
}

/** The kernel takes only a numeric address. The name is looked up at each mount, so a server may move. */
export async function withAddress(server: string, words: string[]): Promise<string[]> {
  // First, because nothing can safely follow a password that ends in a comma.
  return [`addr=${await addressOf(server)}`, ...words.filter((word) => !ADDRESS.test(word))];
}

async function addressOf(server: string): Promise<string> {
  if (isIP(server)) return server;
  const found = await lookup(server, { all: true }).catch((cause: unknown) => {
    throw new TsvolError('UNREACHABLE', `the server ${quote(server)} is not known`, {
      hint: "check the name and the host's DNS, or give its address with o=addr=ADDRESS",
      cause,
    });
  });
  // Exports are commonly granted to IPv4 addresses only.
  return found.sort((one, other) => one.family - other.family)[0]?.address ?? server;
}
