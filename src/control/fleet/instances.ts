export { parseStored } from '../redis/stored.js';
