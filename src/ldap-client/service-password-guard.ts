/**
 * Keeps the gateway from locking out its own service account, by deciding which password each bind sends, if any.
 * Every refused bind counts towards a lockout, and the pools, the change feed, probes and health checks all retry.
 */

import { statSync } from 'node:fs';
import { readSecret } from '../config/read-text.js';
import { messageOf } from '../common/errors.js';
import { BindRefused } from './connect.js';
import { isWrongPassword } from './connect-errors.js';

/**
 * How long a refused password is not sent again. It doubles with each refusal. The password must be retried
 * eventually, as slapd also refuses the right password while an account is locked.
 */
const FIRST_PAUSE_MS = 15 * 60_000;
/** When this many servers refuse a password, the rest are not tried. A single one may only be behind in replication. */
const SERVERS_TO_AGREE = 2;

interface RefusedBind {
  readonly error: BindRefused;
  readonly count: number;
  readonly retryAt: number;
  /** No server has accepted the password since. */
  isUndisputed: boolean;
}

interface GuardOptions {
  readonly password: string;
  /** `ldap.bindPasswordFile` */
  readonly file: string | undefined;
  /** The directory's own servers. A server that a referral leads to may have accounts of its own. */
  readonly serverUrls: () => readonly string[];
}

export class ServicePasswordGuard {
  /** By server URL: the password that it last accepted. */
  private readonly accepted = new Map<string, string>();
  /** By password, then by server. */
  private readonly refusals = new Map<string, Map<string, RefusedBind>>();
  /** By server URL: the last bind in its queue. */
  private readonly queues = new Map<string, Promise<unknown>>();

  constructor(private readonly options: GuardOptions) {}

  /** Binds to one server run one at a time, so that connections that open together cost a single refusal. */
  bind(url: string, send: (password: string) => Promise<void>): Promise<void> {
    const outcome = Promise.allSettled([this.queues.get(url)]).then(() =>
      this.bindWithCurrentPassword(url, send),
    );
    this.queues.set(url, outcome);
    return outcome;
  }

  /** The password file is read again only after a refusal, as it may be updated before the directory is. */
  private async bindWithCurrentPassword(
    url: string,
    send: (password: string) => Promise<void>,
  ): Promise<void> {
    const refusal = await this.tryPassword(this.accepted.get(url) ?? this.options.password, url, send);
    if (!refusal) return;
    const { file } = this.options;
    let password: string | undefined;
    try {
      // A pipe, such as /dev/stdin, gives its content once, and a second read could block for ever.
      const isPipe = file !== undefined && statSync(file, { throwIfNoEntry: false })?.isFile() === false;
      if (file !== undefined && !isPipe) password = readSecret(file, 'ldap.bindPasswordFile');
    } catch (error) {
      throw withAdvice(refusal, messageOf(error));
    }
    if (password === undefined) throw withAdvice(refusal, 'Restart the gateway with the right one.');
    const next = await this.tryPassword(password, url, send);
    if (next) throw withAdvice(next, 'A new one in ldap.bindPasswordFile is used at once.');
  }

  /** Returns undefined once the connection is bound. Otherwise returns the refusal, which may be an earlier one. */
  private async tryPassword(
    password: string,
    url: string,
    send: (password: string) => Promise<void>,
  ): Promise<BindRefused | undefined> {
    const rememberedRefusal = this.rememberedRefusal(password, url);
    if (rememberedRefusal) return rememberedRefusal.error;
    try {
      await send(password);
    } catch (error) {
      if (!(error instanceof BindRefused) || !isWrongPassword(error.result)) throw error;
      const refusals = this.refusals.get(password) ?? new Map<string, RefusedBind>();
      const count = (refusals.get(url)?.count ?? 0) + 1;
      const retryAt = performance.now() + FIRST_PAUSE_MS * 2 ** (count - 1);
      this.refusals.set(password, refusals.set(url, { error, count, retryAt, isUndisputed: true }));
      return error;
    }
    this.accepted.set(url, password);
    this.refusals.get(password)?.delete(url);
    for (const refusal of this.refusals.get(password)?.values() ?? []) refusal.isUndisputed = false;
    return undefined;
  }

  private rememberedRefusal(password: string, url: string): RefusedBind | undefined {
    const activeRefusalAt = (server: string): RefusedBind | undefined => {
      const refusal = this.refusals.get(password)?.get(server);
      return refusal && performance.now() < refusal.retryAt ? refusal : undefined;
    };
    const agreeing = this.options
      .serverUrls()
      .map(activeRefusalAt)
      .filter((refusal) => refusal?.isUndisputed);
    return activeRefusalAt(url) ?? (agreeing.length >= SERVERS_TO_AGREE ? agreeing[0] : undefined);
  }
}

function withAdvice({ message, result }: BindRefused, advice: string): BindRefused {
  return new BindRefused(
    message,
    result,
    `So as not to lock the account, that password is not sent again for at least ${FIRST_PAUSE_MS / 60_000} minutes. ${advice}`,
  );
}
