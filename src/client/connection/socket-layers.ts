import { connect, isIP, type Socket } from 'node:net';
import type { Readable, Transform, Writable } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { messageOf, QueueReaderError } from '../../errors.js';
import { parseAddress, type Address } from '../../formats/address.js';
import { type AddressMap, mapAddress } from '../../formats/address-map.js';
import { createCodec, type Compression } from '../../protocol/compression.js';
import { connectionFailed } from '../errors.js';

/** The bytes to and from one nsqd: a socket, then TLS and a codec as the handshake adds them. */
export class SocketLayers {
  private readonly target: Address;
  private socket: Socket;
  private codec: { encoder: Transform; decoder: Transform } | undefined;
  private input: Readable;
  private output: Writable;
  private failure: QueueReaderError | undefined;

  /** `onEnd` comes after the last byte that arrived, and may come more than once. */
  constructor(
    private readonly address: string,
    addressMap: AddressMap | undefined,
    private readonly onData: (chunk: Buffer) => void,
    private readonly onEnd: (error: QueueReaderError) => void,
  ) {
    this.target = parseAddress(address)!;
    // Only the socket goes elsewhere: the node keeps its advertised name, which its certificate is for.
    const dialled = 'host' in this.target ? mapAddress(this.target, addressMap) : this.target;
    this.socket = this.input = this.output = connect({ ...dialled, noDelay: true });
    this.watch(this.socket);
  }

  /** Where the connected socket leads, whatever name was dialled. */
  get peer(): string {
    const { remoteAddress, remotePort } = this.socket;
    return remoteAddress === undefined
      ? this.address
      : `${remoteAddress.replace(/^::ffff:/, '')} ${remotePort}`;
  }

  write(bytes: Buffer): void {
    if (this.output.writable) this.output.write(bytes);
  }

  startTls(options: ConnectionOptions): void {
    const host = 'host' in this.target ? this.target.host : 'localhost';
    this.input.off('data', this.onData);
    let socket;
    try {
      socket = connectTls({
        host,
        servername: isIP(host) ? undefined : host,
        ...options,
        socket: this.socket,
      });
    } catch (cause) {
      throw this.tlsFailed(cause);
    }
    // Under TLS 1.3 a client certificate is refused after 'secureConnect', so only data proves success.
    const onError = (cause: Error): void => void (this.failure ??= this.tlsFailed(cause));
    socket.once('error', onError).once('data', () => socket.off('error', onError));
    this.socket = this.input = this.output = socket;
    this.watch(socket);
  }

  /** `leftover` is what has been read already, and belongs to the compressed stream. */
  startCodec(kind: Compression, level: number, leftover: Buffer): void {
    const { encoder, decoder } = (this.codec = createCodec(kind, level));
    const onError = (cause: Error): void => {
      const what =
        cause instanceof QueueReaderError ? cause.message : `sent bad ${kind} data: ${cause.message}.`;
      this.onEnd(new QueueReaderError('PROTOCOL_VIOLATION', `${this.address} ${what}`, { cause }));
    };
    this.input.off('data', this.onData);
    encoder.on('error', onError).pipe(this.socket);
    decoder.on('error', onError).on('data', this.onData).on('end', this.ended);
    if (leftover.length > 0) decoder.write(leftover);
    // Without backpressure here, nothing is still unread in the socket when a reset destroys it.
    this.socket.on('data', (chunk: Buffer) => decoder.write(chunk));
    this.input = decoder;
    this.output = encoder;
  }

  /** Sends what is written and then the end of the stream, which nsqd answers by closing. */
  end(): void {
    this.output.end();
  }

  destroy(): void {
    this.socket.destroy();
    this.codec?.encoder.destroy();
    this.codec?.decoder.destroy();
  }

  private watch(socket: Socket): void {
    readPastWriteErrors(socket);
    const stopped = (): void => {
      if (socket !== this.socket) return;
      if (!this.codec) this.ended();
      else if (this.codec.decoder.writable) this.codec.decoder.end();
    };
    socket.on('data', this.onData).on('end', stopped).on('close', stopped);
    socket.on('error', (cause) => {
      this.failure ??= connectionFailed(
        `The connection to ${this.address} failed: ${messageOf(cause)}.`,
        cause,
      );
    });
  }

  private readonly ended = (): void => {
    this.onEnd(this.failure ?? connectionFailed(`${this.address} closed the connection.`));
  };

  private tlsFailed(cause: unknown): QueueReaderError {
    const { code = '', reason = messageOf(cause) } = cause as { code?: string; reason?: string };
    const fix =
      code === 'ERR_TLS_CERT_ALTNAME_INVALID'
        ? "Give the certificate's name as tls.servername, or to a command as --tls-server-name."
        : 'Check ca, cert and key in the tls option.';
    const message = `TLS with ${this.address} failed: ${reason}. ${fix}`;
    return new QueueReaderError('TLS_FAILED', message, { cause, retryable: code === 'ECONNRESET' });
  }
}

/**
 * nsqd closes as soon as it refuses a command, so the next write fails. Node would then destroy the socket
 * with the refusal, and the OKs before it, still unread. The reading side reports the end in any case.
 */
function readPastWriteErrors(socket: Socket): void {
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  const unlessReset = (done: (error?: Error | null) => void) => (error?: NodeJS.ErrnoException | null) =>
    done(error?.code === 'EPIPE' || error?.code === 'ECONNRESET' ? null : error);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, unlessReset(done));
  socket._writev = (chunks, done) => writev(chunks, unlessReset(done));
}
