export interface Endpoint {
  user: string;
  host: string;
  port: number;
}

/** `host:port`, for messages and as the name of a pinned key. */
export function addressOf({ host, port }: Pick<Endpoint, 'host' | 'port'>): string {
  return `${bracketed(host)}:${port}`;
}

/** An IPv6 address gets its brackets. */
export function bracketed(host: string): string {
  return host.includes(':') ? `[${host}]` : host;
}
