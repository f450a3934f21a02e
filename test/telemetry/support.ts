import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { Telemetry } from '../../src/telemetry/telemetry.js';
import { readerStatus, recordingLog } from '../support/reader-status.js';

export async function openTelemetry(statsd?, reader = readerStatus()) {
  const { log, ...logged } = recordingLog();
  const telemetry = await Telemetry.create({ service: 'web', log, statsd, readers: () => [reader] });
  onTestFinished(() => telemetry.close());
  return { telemetry, metrics: telemetry.metrics, reader, ...logged };
}

export async function startStatsd() {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 20 });
  const statsd = { packets: [], lines: [], port: 0, address: '' };
  socket.on('message', (packet) => {
    statsd.packets.push(packet);
    statsd.lines.push(...packet.toString().split('\n'));
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  const { port } = socket.address();
  return Object.assign(statsd, { port, address: `127.0.0.1:${port}` });
}
