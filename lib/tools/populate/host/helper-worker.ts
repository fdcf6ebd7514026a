/** The thread of a `Helper`. It ends when it is sent no batch. */
import { parentPort } from 'node:worker_threads';
import { attempt, type Offer } from './helper.js';

parentPort!.on('message', (offer?: Offer) => (offer ? attempt(offer) : parentPort!.close()));
