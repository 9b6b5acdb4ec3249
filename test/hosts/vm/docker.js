import { optionFlags } from '../../support/docker.js';
import { quoted } from './machine.js';

/** The two installs of docs/install.md. Each enables itself and Docker, for this boot and the next. */
export const INSTALLS = {
  'the host daemon': `rm -rf /var/lib/docker; mv /srv/docker-for-daemon /var/lib/docker
    systemctl enable --now tsvol docker`,
  'the managed plugin': `rm -rf /var/lib/docker; mv /srv/docker-for-plugin /var/lib/docker
    systemctl enable --now docker; docker plugin enable --timeout 120 tsvol`,
};

/** The command that creates a volume. */
export const createVolume = (name, options = {}, driver = 'tsvol') =>
  `docker volume create -d ${driver} ${optionFlags(options).map(quoted).join(' ')} ${name}`;

/** The flags that put each volume at /v/NAME. */
export const volumeFlags = (names) => names.map((name) => `-v ${name}:/v/${name}`).join(' ');

/** The command that starts a container which idles. */
export const idle = (name, flags) =>
  `docker run -d --name ${name} --network=none --stop-signal=KILL ${flags} busybox sleep 1d`;

/** The command that prints a volume's Health and Problem. */
export const health = (name) => `docker volume inspect -f '{{.Status.Health}} {{.Status.Problem}}' ${name}`;
