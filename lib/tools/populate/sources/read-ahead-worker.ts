/** The thread of a `ReadAhead`. */
import { parentPort } from 'node:worker_threads';
import { help } from './read-ahead.js';

parentPort!.on('message', help);
