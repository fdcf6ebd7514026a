/**
 * The socket on which `inodefs status` and `inodefs umount` reach a driver. It is named after the
 * mount's device number, in its owner's private directory. The driver sends two lines of JSON: its
 * status when a client connects, and its verdict once the image is closed. Any byte from the client
 * tells it to stop. Nothing runs while nobody is connected.
 */
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { type MountEntry, placesOf } from '../host/mount-table.js';
import { InodefsError } from '../errors.js';
import { isDead } from './mount-point.js';
import type { Failure, TransportName, VolumeStatus } from './request.js';
import { fromFailure } from './request.js';
import { isPrivate, makePrivateDirectory, runtimeDirectories } from '../host/private-directory.js';

/** A mount shows in the table a moment before its driver listens. */
const CONNECT_ATTEMPTS = 100;
const RETRY_MILLISECONDS = 20;
/** A client's late "stop" must not fail, or it would lose the verdict that it has yet to read. */
const FAREWELL_MILLISECONDS = 10_000;

export interface DriverStatus extends VolumeStatus {
  readonly image: string;
  readonly directory: string;
  readonly transport: TransportName;
  readonly pid: number;
}

interface Line {
  readonly status?: DriverStatus;
  readonly failure?: Failure;
}

export class ControlServer {
  private askToStop!: (value: unknown) => void;
  readonly stopWanted = new Promise((resolve) => (this.askToStop = resolve));
  // A client that cannot be accepted tries again, and is no reason to end the mount.
  private readonly server = net.createServer().on('error', () => undefined);
  private readonly clients = new Set<net.Socket>();

  constructor(private readonly directory: string) {}

  /** `status` gives nothing once the mount has ended. */
  async listen(mount: MountEntry | undefined, status: () => DriverStatus | undefined): Promise<void> {
    if (!mount) return;
    this.server.on('connection', (client) => {
      this.clients.add(client);
      client.on('close', () => this.clients.delete(client));
      client.on('error', () => client.destroy());
      client.on('data', this.askToStop);
      const current = status();
      if (current) send(client, { status: current });
    });
    const outside = (folder: string): boolean => !`${folder}/`.startsWith(path.join(this.directory, '/'));
    const folder = makePrivateDirectory(runtimeDirectories(mount.owner).filter(outside));
    // Node removes the name that it bound when it closes, by when the number may be another mount's.
    const bound = `${folder}/${mount.device}.${process.hrtime.bigint()}`;
    await once(this.server.listen(bound), 'listening');
    fs.renameSync(bound, `${folder}/${mount.device}`);
  }

  close(failure: Failure | undefined): void {
    this.server.close();
    for (const client of this.clients) {
      send(client, { failure });
      client.end().setTimeout(FAREWELL_MILLISECONDS, () => client.destroy());
    }
  }
}

function send(client: net.Socket, line: Line): void {
  if (client.writable) client.write(`${JSON.stringify(line)}\n`);
}

export interface DriverConnection {
  readonly status: DriverStatus;
  /** Resolves once the image is flushed, clean and free. */
  stop(): Promise<void>;
  close(): void;
}

/** Resolves to undefined if the driver has died. */
export async function reachDriver(mount: MountEntry): Promise<DriverConnection | undefined> {
  for (let attempt = 0; attempt < CONNECT_ATTEMPTS; attempt++) {
    for (const folder of runtimeDirectories(mount.owner)) {
      const connection = isPrivate(folder, mount.owner) && (await connect(`${folder}/${mount.device}`));
      if (connection) return connection;
    }
    if (await isDead(mount)) return undefined;
    if (placesOf(mount).length === 0)
      throw new InodefsError('EINVAL', `${mount.directory} has just been unmounted`);
    await sleep(RETRY_MILLISECONDS);
  }
  throw new InodefsError(
    'EACCES',
    `cannot reach the driver of ${mount.directory}, which belongs to user ${mount.owner}; ` +
      'a plain umount ends it without waiting for the flush',
  );
}

/** The last holder of the device number may still be closing. It sends no status, so it is passed over. */
async function connect(address: string): Promise<DriverConnection | undefined> {
  // A failure shows as the end of the lines, in whichever order the two sides speak and hang up.
  const socket = net.connect(address).on('error', () => undefined);
  const reader = createInterface(socket).on('error', () => undefined);
  const lines = reader[Symbol.asyncIterator]();
  const nextLine = () =>
    lines
      .next()
      .then(({ done, value }) => (done ? undefined : (JSON.parse(value) as Line)))
      .catch(() => undefined);
  const status = (await nextLine())?.status;
  if (!status) return void socket.destroy();
  return {
    status,
    async stop() {
      if (socket.writable) socket.write('\n');
      const verdict = await nextLine();
      if (!verdict) throw new InodefsError('EIO', `the driver died while flushing ${status.image}`);
      if (verdict.failure) throw fromFailure(verdict.failure);
    },
    close: () => void socket.destroy(),
  };
}
