/** A SASL bind of several steps (RFC 4511, section 4.2, and RFC 4513, section 5.2.1.2). */

import { ProtocolOperation } from 'ldapts';
import type { Channel } from './connection.js';
import type { LdapRequest } from './requests.js';
import type { LdapResult } from './responses.js';
import { RESULT } from './result-codes.js';

const LDAP_VERSION = 3;
const SASL_AUTHENTICATION = 0xa3;
/** GSSAPI takes three. */
const MAX_STEPS = 10;

/**
 * Sends the mechanism's response to each challenge, until the server gives a final result. `respond` is first called
 * with no challenge. The mechanism must check for itself that a success did not come too early.
 */
export async function saslBind(
  channel: Channel,
  mechanism: string,
  respond: (challenge: Buffer | undefined) => Promise<Buffer>,
): Promise<LdapResult> {
  let challenge: Buffer | undefined;
  for (let step = 1; ; step++) {
    const result = await channel.send(stepRequest(mechanism, await respond(challenge)));
    if (result.code !== RESULT.saslBindInProgress || step === MAX_STEPS) return result;
    challenge = result.value ?? Buffer.alloc(0);
  }
}

/** ldapts's `BindRequest` takes SASL credentials only as text. */
function stepRequest(mechanism: string, credentials: Buffer): LdapRequest {
  return {
    body: {
      protocolOperation: ProtocolOperation.LDAP_REQ_BIND,
      writeMessage(writer) {
        writer.writeInt(LDAP_VERSION);
        writer.value('');
        writer.constructed(SASL_AUTHENTICATION, () => {
          writer.value(mechanism);
          writer.value(credentials);
        });
      },
    },
    responseTag: ProtocolOperation.LDAP_RES_BIND,
    neverAbandon: true,
    summary: { operation: 'bind' },
  };
}
