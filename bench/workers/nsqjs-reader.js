import nsqjs from 'nsqjs';
import { Click } from '../wire.js';
import { meter, options } from './meter.js';

const count = meter();
const handle = async (click) => count(click);

const reader = new nsqjs.Reader('clicks', 'count', {
  nsqdTCPAddresses: options.nsqd,
  maxInFlight: options.maxInFlight,
});
reader.on('message', (message) => handle(Click.parse(message.json())).then(() => message.finish()));
if (options.announce) reader.once('nsqd_connected', () => process.send('ready'));
reader.connect();
