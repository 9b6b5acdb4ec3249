/** What the daemon and a relay tell each other. A relay outlives an upgrade of the daemon, so only add to these. */
import type { ErrorCode } from '../common/errors.js';
import type { Endpoint } from './endpoint.js';

export interface HostKey {
  /** `ssh-ed25519`. Unknown when a user gave only the fingerprint. */
  type?: string;
  /** `SHA256:...` */
  fingerprint: string;
}

/** By `host:port`. */
export type HostKeys = Record<string, HostKey>;

export interface Hop extends Endpoint {
  /** Any key is accepted if there are none. */
  accepted: HostKey[];
  /** Where they come from, if not from the volume's pin. */
  acceptedFrom?: string;
}

/** All that it takes to connect. It holds secrets. */
export interface Login {
  volume: string;
  /** The jump hosts, then the server. */
  hops: Hop[];
  keys: { path: string; text: string; optional: boolean }[];
  passphrase?: string;
  password?: string;
  /** Lists as ssh_config writes them. */
  algorithms: { Ciphers?: string; MACs?: string; KexAlgorithms?: string; HostKeyAlgorithms?: string };
  compress: boolean;
  family: 0 | 4 | 6;
  connectSeconds: number;
  /** 0 turns keep-alives off. */
  aliveSeconds: number;
  aliveCount: number;
}

export interface MountJob {
  task: 'mount';
  login: Login;
  path: string;
  controlSocket: string;
  /** The mount's source in mount tables. */
  source: string;
  sshfsOptions: string[];
  outageSeconds: number;
  strictChown: boolean;
  containSymlinks: boolean;
  followSymlinks: boolean;
  transformSymlinks: boolean;
}

/** `create` makes the remote directory. `trust` only logs in. */
export type Job = MountJob | { task: 'create'; login: Login; path: string } | { task: 'trust'; login: Login };

export type Outcome = { hostKeys: HostKeys } | { error: { code: ErrorCode; message: string; hint?: string } };

export type Command =
  | { command: 'status' }
  /** Connect with this from now on, and at once if it differs or `now` is set. */
  | { command: 'login'; login: Login; now?: boolean }
  /** The volume is unmounted. Writes that are still owed are given up once `home` is deleted. */
  | { command: 'release'; home: string };

export interface RelayStatus {
  /** sshfs is running. */
  serving: boolean;
  reconnects: number;
  /** Writes that no process waits for, and that have not reached the server. */
  owedWrites: number;
  /** Such writes that the server refused in the end. */
  lostWrites: number;
  outage?: { since: string; cause: string; failing: boolean; loginRefused: boolean };
}
