/**
 * The entry point of a launched driver. Its owner's first message is its orders, and any later one
 * means "unmount". It reports to the owner for as long as that listens.
 */
import { runDriver } from './driver.js';
import { type Failure, type MountRequest, toFailure } from '../request.js';

export interface DriverOrders {
  readonly request: MountRequest;
  /** Outlive the owner, and keep a log on standard error. */
  readonly independent: boolean;
}

export type DriverReport =
  { kind: 'usable' } | { kind: 'warning'; message: string } | ({ kind: 'failure' } & Failure);

async function obey({ request, independent }: DriverOrders): Promise<void> {
  function report(message: DriverReport): Promise<unknown> {
    if (independent && message.kind !== 'usable') {
      // Quoting keeps a name from forging a line, or from reaching the reader's terminal as a control code.
      const fields = [request.directory, message.message].map((text) => JSON.stringify(text));
      console.error(new Date().toISOString(), ...fields);
    }
    return new Promise((resolve) => process.send?.(message, resolve));
  }

  const unmountWanted = new Promise((resolve) => {
    process.on('message', resolve);
    if (independent) return;
    process.on('disconnect', resolve);
    if (!process.connected) resolve(undefined);
  });
  try {
    await runDriver(request, (message) => void report({ kind: 'warning', message }), {
      onUsable: () => void report({ kind: 'usable' }),
      unmountWanted,
    });
  } catch (error) {
    await report({ kind: 'failure', ...toFailure(error) });
    process.exitCode = 1;
  }
  process.channel?.unref();
}

process.once('message', (orders: DriverOrders) => void obey(orders));
