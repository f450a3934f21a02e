export { startNsqd, type Nsqd } from './nsqd/nsqd.js';
export type { NsqdOptions } from './nsqd/options.js';
export { startNsqlookupd, type Nsqlookupd } from './nsqlookupd/nsqlookupd.js';
export type { NsqlookupdOptions } from './nsqlookupd/options.js';
