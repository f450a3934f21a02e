export { startNsqlookupd, type Nsqlookupd } from './nsqlookupd/nsqlookupd.js';
export type { NsqlookupdOptions } from './nsqlookupd/options.js';
