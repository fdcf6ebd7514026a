/** What a transport is given, and what it gives back, whichever way it reaches the kernel. */
import type { Adapter } from './adapter.js';

export interface Served {
  readonly adapter: Adapter;
  /** Called after requests have been answered. */
  scheduleWriteBack(): void;
}

export interface Transport {
  /** False once the kernel has let go of the mount. The directory may hold another by then. */
  readonly connected: boolean;
  /** Has the kernel hand over what programs have stored through mappings. It comes before `stop`. */
  saveMappings(): Promise<void>;
  stop(): void;
  /** Settles once no more requests will be answered. */
  readonly ended: Promise<void>;
}
