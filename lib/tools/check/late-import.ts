/** Loads a module in the middle of a synchronous call, so that the runs which never need it start sooner. */
import { createRequire } from 'node:module';

/** `path` is relative to this folder. Undefined before Node 20.19, which cannot do it. */
export function importNow<Module>(path: string): Module | undefined {
  return process.features.require_module ? (createRequire(import.meta.url)(path) as Module) : undefined;
}
