/** Kerberos credentials and security contexts (RFC 2743), as objects over the library's handles. */

import { input, output, type GssLibrary, type Handle, type Out } from './gss-library.js';

/** 1.2.840.113554.1.2.2 and 1.2.840.113554.1.2.2.1 (RFC 1964). */
const KERBEROS_MECHANISM = input(Buffer.from('2a864886f712010202', 'hex'));
const PRINCIPAL_NAME_TYPE = input(Buffer.from('2a864886f71201020201', 'hex'));

const MAJOR = { complete: 0, continueNeeded: 1 };
const STATUS_TYPE = { major: 1, minor: 2 };
const FLAG = { mutual: 2, replay: 4, sequence: 8, confidentiality: 16, integrity: 32 };
const USAGE_INITIATE = 1;
/** The first code in MIT's table of Kerberos errors. The protocol's own (RFC 4120, 7.5.9) are offsets from it. */
const KERBEROS_ERROR_BASE = -1765328384;

export class GssError extends Error {
  /** The offset of the minor status in MIT's table of Kerberos errors. */
  readonly kerberosCode: number;

  constructor(gss: GssLibrary, major: number, minor: number) {
    const text = output();
    const [status, type] = minor === 0 ? [major, STATUS_TYPE.major] : [minor, STATUS_TYPE.minor];
    gss.displayStatus([0], status, type, null, [0], text);
    super(gss.take(text).toString() || `status ${major}, ${minor}`);
    this.kerberosCode = (minor | 0) - KERBEROS_ERROR_BASE;
  }
}

/** Throws unless the status is "complete". A supplementary status, such as that of a replayed token, fails too. */
function call(gss: GssLibrary, invoke: (minor: Out<number>) => number): void {
  const minor: Out<number> = [0];
  const major = invoke(minor);
  if (major !== MAJOR.complete) throw new GssError(gss, major, minor[0]);
}

async function withName<T>(
  gss: GssLibrary,
  principal: string | undefined,
  use: (name: Handle) => Promise<T>,
): Promise<T> {
  if (principal === undefined) return use(null);
  const name: Out<Handle> = [null];
  call(gss, (minor) => gss.importName(minor, input(Buffer.from(principal)), PRINCIPAL_NAME_TYPE, name));
  try {
    return await use(name[0]);
  } finally {
    gss.releaseName([0], name);
  }
}

/** A principal's tickets. */
export class GssCredential {
  private constructor(
    private readonly gss: GssLibrary,
    readonly handle: Handle,
    readonly principal: string,
    /** How long the tickets were still valid when they were acquired. */
    readonly lifetimeMs: number,
  ) {}

  /** `store` has MIT's credential store options, such as `client_keytab`. With none, the default cache is used. */
  static async acquire(
    gss: GssLibrary,
    principal: string | undefined,
    store: Readonly<Record<string, string>>,
  ): Promise<GssCredential> {
    const elements = Object.entries(store).map(([key, value]) => ({ key, value }));
    const options = elements.length > 0 ? { count: elements.length, elements } : null;
    const mechanisms = { count: 1, elements: KERBEROS_MECHANISM };
    const minor: Out<number> = [0];
    const handle: Out<Handle> = [null];
    const seconds: Out<number> = [0];
    // Asking for the lifetime makes the library choose a cache now, and not in a later call on the main thread.
    const major = await withName(gss, principal, (name) =>
      gss.acquireCredFrom(minor, name, 0, mechanisms, USAGE_INITIATE, options, handle, null, seconds),
    );
    if (major !== MAJOR.complete) throw new GssError(gss, major, minor[0]);

    const name: Out<Handle> = [null];
    try {
      const text = output();
      call(gss, (status) => gss.inquireCred(status, handle[0], name, [0], null, null));
      call(gss, (status) => gss.displayName(status, name[0], text, null));
      return new GssCredential(gss, handle[0], gss.take(text).toString(), seconds[0] * 1000);
    } catch (error) {
      gss.releaseCred([0], handle);
      throw error;
    } finally {
      gss.releaseName([0], name);
    }
  }

  release(): void {
    this.gss.releaseCred([0], [this.handle]);
  }
}

interface ContextOptions {
  /** The server's principal, with no realm. */
  readonly service: string;
  readonly channelBinding: Buffer | undefined;
  readonly needsConfidentiality: boolean;
}

/** The client's side of a security context with one server. */
export class GssContext {
  /** The server has proved that it has the service's key. */
  isEstablished = false;
  /** How long the service ticket was still valid at the last step. */
  lifetimeMs = 0;
  readonly service: string;
  private readonly handle: Out<Handle> = [null];

  constructor(
    private readonly gss: GssLibrary,
    private readonly options: ContextOptions,
  ) {
    this.service = options.service;
  }

  /** Takes the server's last token, if there is one, and returns the next to send. */
  async step(credential: GssCredential | undefined, token: Buffer | undefined): Promise<Buffer> {
    const { gss } = this;
    const { service, channelBinding, needsConfidentiality } = this.options;
    const wanted =
      FLAG.mutual | FLAG.sequence | FLAG.integrity | (needsConfidentiality ? FLAG.confidentiality : 0);
    const bindings = channelBinding && {
      initiatorAddressType: 0,
      initiatorAddress: input(null),
      acceptorAddressType: 0,
      acceptorAddress: input(null),
      applicationData: input(channelBinding),
    };
    const minor: Out<number> = [0];
    const granted: Out<number> = [0];
    const seconds: Out<number> = [0];
    const next = output();
    // The library would replace a host-based name with whatever DNS answers, but takes a principal name as it is. The
    // empty realm lets the KDC refer the request to the server's realm (RFC 6806).
    const major = await withName(gss, `${service}@`, (name) =>
      gss.initSecContext(
        minor,
        ...[credential?.handle ?? null, this.handle, name, KERBEROS_MECHANISM, wanted | FLAG.replay, 0],
        ...[bindings ?? null, input(token ?? null), null, next, granted, seconds],
      ),
    );
    const bytes = gss.take(next);
    this.lifetimeMs = seconds[0] * 1000;
    if (major === MAJOR.continueNeeded) return bytes;
    if (major !== MAJOR.complete) throw new GssError(gss, major, minor[0]);
    if ((granted[0] & wanted) !== wanted)
      throw new Error('the context lacks a protection that was asked for');
    this.isEstablished = true;
    return bytes;
  }

  /** Signs a message, and with `seal` also encrypts it. */
  wrap(message: Buffer, seal: boolean): Buffer {
    const { gss } = this;
    const token = output();
    const sealed: Out<number> = [0];
    call(gss, (minor) => gss.wrap(minor, this.handle[0], Number(seal), 0, input(message), sealed, token));
    const bytes = gss.take(token);
    if (seal && !sealed[0]) throw new Error('a message could not be encrypted');
    return bytes;
  }

  /** Throws if the token is altered, replayed or out of order, or with `mustBeSealed` if it is only signed. */
  unwrap(token: Buffer, mustBeSealed: boolean): Buffer {
    const { gss } = this;
    const minor: Out<number> = [0];
    const message = output();
    const sealed: Out<number> = [0];
    const major = gss.unwrap(minor, this.handle[0], input(token), message, sealed, null);
    const bytes = gss.take(message);
    if (major !== MAJOR.complete) throw new GssError(gss, major, minor[0]);
    if (mustBeSealed && !sealed[0]) throw new Error('a message was not encrypted');
    return bytes;
  }

  /** The longest message whose sealed token has at most `tokenBytes`. */
  maxMessageBytes(tokenBytes: number): number {
    const bytes: Out<number> = [0];
    call(this.gss, (minor) => this.gss.wrapSizeLimit(minor, this.handle[0], 1, 0, tokenBytes, bytes));
    return bytes[0];
  }

  /** It must not be called while a `step` is running. */
  delete(): void {
    if (this.handle[0] !== null) this.gss.deleteSecContext([0], this.handle, null);
  }
}
