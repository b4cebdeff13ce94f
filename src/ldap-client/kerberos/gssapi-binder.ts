/** The SASL mechanism GSSAPI (RFC 4752). It seals a plain connection, and binds to the channel of one with TLS. */

import PQueue from 'p-queue';
import { DirgraphError } from '../../common/errors.js';
import { unlessAborted } from '../../common/on-abort.js';
import type { Settings } from '../../config/settings.js';
import type { Channel } from '../connection.js';
import { RESULT } from '../result-codes.js';
import { saslBind } from '../sasl-bind.js';
import { MAX_SASL_BUFFER_BYTES, SecurityLayer } from '../security-layer.js';
import { type GssLibrary, loadGssLibrary } from './gss-library.js';
import { GssContext } from './gss.js';
import { gssapiRefusal, kdcUnavailable, toKerberosFailure } from './kerberos-errors.js';
import { KerberosFailure } from './kerberos-failure.js';
import { Tickets } from './tickets.js';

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
  private readonly tickets: Tickets;
  private gss: GssLibrary | undefined;
  /**
   * The calls that may wait for the KDC run one at a time. A KDC that does not answer then holds only one thread of
   * Node's pool, and no handle is released while a call uses it.
   */
  private readonly calls = new PQueue({ concurrency: 1 });

  constructor(
    private readonly settings: Pick<Settings['ldap'], 'keytabFile' | 'principal'>,
    warn: (message: string) => void,
  ) {
    this.tickets = new Tickets(settings.keytabFile, settings.principal, warn);
  }

  /** Rejects with a `SetupError`, or with the channel's error if the connection fails. */
  async bind(channel: Channel, { url, host, channelBinding, signal }: BindTarget): Promise<GssapiSession> {
    const gss = (this.gss ??= await loadGssLibrary());
    const seals = channelBinding === undefined;
    const service = `ldap/${host}`;
    const attempt = { keytabFile: this.settings.keytabFile, principal: this.tickets.principal, url, service };
    // The library would replace a host-based name with whatever DNS answers, but takes a principal name as it is. The
    // empty realm lets the KDC refer the request to the server's realm (RFC 6806).
    const context = new GssContext(gss, {
      service: `${service}@`,
      channelBinding,
      needsConfidentiality: seals,
    });
    const deleteContext = (): void => void this.calls.add(() => context.delete());
    let maxMessageBytes: number | undefined;

    const respond = async (challenge: Buffer | undefined): Promise<Buffer> => {
      if (!context.isEstablished) {
        const step = this.calls.add(async () => {
          signal.throwIfAborted();
          return context.step(challenge ? undefined : await this.tickets.current(gss), challenge);
        });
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
      this.tickets.renewSoon();
      throw toKerberosFailure(error, attempt);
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
    return { principal: this.tickets.principal, lifetimeMs: context.lifetimeMs, securityLayer };
  }

  /** Discards the tickets. Connections that are already bound keep working. */
  close(): void {
    const { gss } = this;
    if (gss) void this.calls.add(() => this.tickets.release(gss));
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
