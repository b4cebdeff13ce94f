/**
 * Keeps the gateway from locking out its own service account, by deciding which password each bind sends, if any.
 * Every refused bind counts towards a lockout, and the pools, the change feed, probes and health checks all retry.
 */

import { statSync } from 'node:fs';
import { readSecret } from '../config/read-text.js';
import { messageOf } from '../common/errors.js';
import { BindRefused } from './connect.js';
import { isWrongPassword } from './connect-errors.js';
import { FIRST_PAUSE_MS, isPaused, nextPause, type RefusedSecrets } from './refused-secrets.js';

/** When this many servers refuse a password, the rest are not tried. A single one may only be behind in replication. */
const SERVERS_TO_AGREE = 2;

interface GuardOptions {
  /** `ldap.bindDn` */
  readonly account: string;
  readonly password: string;
  /** `ldap.bindPasswordFile` */
  readonly file: string | undefined;
  /** The directory's own servers. A server that a referral leads to may have accounts of its own. */
  readonly serverUrls: () => readonly string[];
  readonly refusedSecrets: RefusedSecrets;
}

export class ServicePasswordGuard {
  /** By server URL: the password that it last accepted. */
  private readonly accepted = new Map<string, string>();
  /** By server URL: the last bind in its queue. */
  private readonly queues = new Map<string, Promise<unknown>>();
  /** Until it has sent a password, any refusal that it knows of is from before a reload. */
  private hasSent = false;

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
    const { account, refusedSecrets } = this.options;
    const rememberedRefusal = this.rememberedRefusal(password, url);
    if (rememberedRefusal) return rememberedRefusal;
    const refusals = refusedSecrets.ofPassword(account, password);
    this.hasSent = true;
    try {
      await send(password);
    } catch (error) {
      if (!(error instanceof BindRefused) || !isWrongPassword(error.result)) throw error;
      // The account's password has just changed, perhaps to one that a reload tried too early.
      if (password === this.accepted.get(url) && !refusals.has(url))
        refusedSecrets.forgetPasswords(account, url);
      const { message, result } = error;
      refusals.set(url, { ...nextPause(refusals.get(url)), message, result, isUndisputed: true });
      return error;
    }
    this.accepted.set(url, password);
    refusals.delete(url);
    for (const refusal of refusals.values()) refusal.isUndisputed = false;
    return undefined;
  }

  private rememberedRefusal(password: string, url: string): BindRefused | undefined {
    const { account, refusedSecrets, serverUrls } = this.options;
    const refusals = refusedSecrets.ofPassword(account, password);
    const agreeing = serverUrls()
      .map((server) => refusals.get(server))
      .filter((refusal) => isPaused(refusal) && refusal?.isUndisputed);
    const own = refusals.get(url);
    const refusal = isPaused(own) ? own : agreeing.length >= SERVERS_TO_AGREE ? agreeing[0] : undefined;
    if (!refusal) return undefined;
    const { message, result, retryAt } = refusal;
    if (this.hasSent) return new BindRefused(message, result);
    const minutes = Math.ceil((retryAt - performance.now()) / 60_000);
    return new BindRefused(
      `${message} That was before this reload. So as not to lock the account, only a restart sends the same password again in the next ${minutes} min.`,
      result,
    );
  }
}

function withAdvice({ message, result }: BindRefused, advice: string): BindRefused {
  return new BindRefused(
    message,
    result,
    `So as not to lock the account, that password is not sent again for at least ${FIRST_PAUSE_MS / 60_000} minutes. ${advice}`,
  );
}
