/** The SASL mechanism GSSAPI (RFC 4752). It seals a plain connection, and binds to the channel of one with TLS. */

import { DirgraphError } from '../../common/errors.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Channel } from '../connection.js';
import { RESULT } from '../result-codes.js';
import { saslBind } from '../sasl-bind.js';
import { MAX_SASL_BUFFER_BYTES, SecurityLayer } from '../security-layer.js';
import { loadGssLibrary } from './gss-library.js';
import { GssContext } from './gss.js';
import { gssapiRefusal, kdcUnavailable, toKerberosFailure } from './kerberos-errors.js';
import { KerberosFailure } from './kerberos-failure.js';
import { type TicketOptions, Tickets } from './tickets.js';

/** The bits by which the server offers security layers, and the client chooses one (section 3.3). */
const LAYER = { none: 1, confidentiality: 4 };

interface BindTarget {
  readonly url: string;
  /** The host name in the server's principal. */
  readonly host: string;
  /** Present if the connection has TLS. */
  readonly channelBinding: Buffer | undefined;
  readonly signal: AbortSignal;
}

interface GssapiSession {
  readonly principal: string | undefined;
  /** How long the service ticket is still valid. */
  readonly lifetimeMs: number;
  /** Present unless the connection has TLS. Everything after the bind must go through it. */
  readonly securityLayer: SecurityLayer | undefined;
}

export class GssapiBinder {
  private tickets: Tickets | undefined;

  constructor(private readonly options: TicketOptions) {}

  /** Rejects with a `KerberosFailure`, or with the channel's error if the connection fails. */
  async bind(channel: Channel, { url, host, channelBinding, signal }: BindTarget): Promise<GssapiSession> {
    const gss = await loadGssLibrary();
    const tickets = (this.tickets ??= new Tickets(gss, this.options));
    const seals = channelBinding === undefined;
    const service = `ldap/${host}`;
    const { keytabFile } = this.options.settings;
    const attempt = { keytabFile, principal: tickets.principal, url, service };
    const context = new GssContext(gss, { service, channelBinding, needsConfidentiality: seals });
    let step: Promise<Buffer> | undefined;
    // A step that has timed out is still running.
    const deleteContext = (): void => void Promise.allSettled([step]).then(() => context.delete());
    let maxMessageBytes: number | undefined;

    const respond = async (challenge: Buffer | undefined): Promise<Buffer> => {
      if (!context.isEstablished) {
        step = challenge ? context.step(undefined, challenge) : tickets.initiate(context, signal);
        return unlessAborted(step, signal).catch((error: unknown) => {
          throw signal.aborted ? kdcUnavailable('not within ldap.connectTimeout') : error;
        });
      }
      const offer = context.unwrap(challenge ?? Buffer.alloc(0), false);
      const choice = chooseLayer(offer, seals, url);
      maxMessageBytes = seals ? context.maxMessageBytes(offer.readUIntBE(1, 3)) : 0;
      if (seals && maxMessageBytes === 0) throw new Error('the server accepts no sealed message');
      return context.wrap(choice, false);
    };

    try {
      const result = await saslBind(channel, 'GSSAPI', respond);
      if (result.code !== RESULT.success) throw gssapiRefusal(result, attempt, !seals);
      // A result is not signed, so anyone could have sent an early "success".
      if (maxMessageBytes === undefined) {
        throw new KerberosFailure(
          `${url} ended the SASL GSSAPI bind before proving that it is ${service}: check what answers at that address.`,
        );
      }
    } catch (error) {
      deleteContext();
      if (error instanceof DirgraphError) throw error;
      const failure = toKerberosFailure(error, attempt);
      if (!failure.isOutage) tickets.distrust(service);
      throw failure;
    }
    if (!seals) deleteContext();
    const securityLayer = seals
      ? new SecurityLayer({
          maxMessageBytes,
          wrap: (message) => context.wrap(message, true),
          unwrap: (token) => context.unwrap(token, true),
          release: deleteContext,
        })
      : undefined;
    return { principal: tickets.principal, lifetimeMs: context.lifetimeMs, securityLayer };
  }

  /** Discards the tickets. Connections that are already bound keep working. */
  close(): void {
    this.tickets?.close();
  }
}

/** Answers the server's offer: one byte of layers, then the size of the largest buffer that the sender accepts. */
function chooseLayer(offer: Buffer, seals: boolean, url: string): Buffer {
  if (offer.length !== 4) throw new Error("the server's offer of security layers is malformed");
  const layer = seals ? LAYER.confidentiality : LAYER.none;
  if ((offer.readUInt8() & layer) === 0) {
    throw new KerberosFailure(
      seals
        ? `${url} does not offer to encrypt a Kerberos connection: use an ldaps:// URL or --start-tls.`
        : `${url} takes Kerberos only when sealed: use ldap:// without ldap.startTls.`,
    );
  }
  const choice = Buffer.from([layer, 0, 0, 0]);
  if (seals) choice.writeUIntBE(MAX_SASL_BUFFER_BYTES, 1, 3);
  return choice;
}
