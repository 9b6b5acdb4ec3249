/** What the daemon and a relay tell each other. A relay outlives an upgrade of the daemon, so only add to these. */
import type { ErrorCode } from '../common/errors.js';
import type { Endpoint } from './endpoint.js';

export interface HostKey {
  /** `ssh-ed25519`. Unknown when a user gave only the fingerprint. */
  type?: string;
  /** `SHA256:...` */
  fingerprint: string;
  /** The whole key in base64, which OpenSSH's client needs. */
  key?: string;
}

/** By `host:port`. */
export type HostKeys = Record<string, HostKey>;

export interface Hop extends Endpoint {
  /** Any key is accepted if there are none. */
  accepted: HostKey[];
  /** Where they come from, if not from the volume's pin. */
  acceptedFrom?: string;
  /** Where to connect, if not to `host`. */
  hostName?: string;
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
  /** The login methods that may be used, in order. All, if this is missing. */
  methods?: string[];
  /** As ssh_config writes it. */
  keyAlgorithms?: string;
  bindAddress?: string;
  /** How often the first connection is tried. */
  attempts?: number;
  /** If set, OpenSSH's client makes the connection. `hops` then has only the server, and `keys` only IdentityFile. */
  openssh?: OpenSshLogin;
}

export interface OpenSshLogin {
  config: { path: string; text: string };
  /** The volume's options as ssh_config names them. They take precedence over the file. */
  options: Record<string, string>;
  /** The content of the option UserKnownHostsFile. */
  knownHosts?: string;
  /** `tsvol trust` takes whatever key the server has. */
  anyHostKey: boolean;
  agentSocket?: string;
  /** How the path of a directory for ssh's files begins. */
  scratchPrefix: string;
}

/** Owner and mode, by path below the volume's root. The root itself is "". */
export type Directories = Record<string, { uid: number; gid: number; mode: number }>;

/** What a mount needs to know to start while the server is away. */
export interface ServerFacts {
  extensions: Record<string, string>;
  largeRequests: boolean;
  /** The account's own directory. */
  home?: Directories[string];
  directories: Directories;
}

/** Pairs of a local and a remote ID, for `idmap=file`. */
export interface IdMaps {
  uid?: [number, number][];
  gid?: [number, number][];
  /** An owner that is missing from a map is an error. */
  strict: boolean;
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
  idMaps: IdMaps;
  daemonPid: number;
  /** If set, a server that cannot be reached is an outage and not an error. */
  offline?: ServerFacts;
  directories: Directories;
}

/** `create` makes the remote directory, and `check` requires it. `trust` only logs in. */
export type Job =
  MountJob | { task: 'create' | 'check'; login: Login; path: string; idMaps: IdMaps } | { task: 'trust'; login: Login };

/** Empty if the mount has started without the server. */
export interface Contact {
  hostKeys?: HostKeys;
  server?: ServerFacts;
}

export type Outcome = Contact | { error: { code: ErrorCode; message: string; hint?: string } };

export type Command =
  | { command: 'status'; daemonPid?: number }
  /** Connect with this from now on. An outage's wait ends if it differs or `now` is set, and a connection if it leads elsewhere. */
  | { command: 'login'; login: Login; now?: boolean; outageSeconds?: number }
  /** The volume is unmounted. Writes that are still owed are given up once `home` is deleted. */
  | { command: 'release'; home: string };

export interface RelayStatus {
  /** sshfs is running. */
  serving: boolean;
  /** The job's remote directory. */
  path?: string;
  reconnects: number;
  /** Writes that no process waits for, and that have not reached the server. */
  owedWrites: number;
  /** Such writes that the server refused in the end. */
  lostWrites: number;
  /** What is refused on this server, and why. */
  limits?: string;
  /** Changes of mode or time that the server refused in a copy-up. */
  skippedChanges?: number;
  directories?: Directories;
  outage?: { since: string; cause: string; failing: boolean; loginRefused: boolean };
}
