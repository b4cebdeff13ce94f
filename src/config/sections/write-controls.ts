/** `ldap.allowedWriteControls`. */
import { quote, SetupError } from '../../common/errors.js';
import { listOf, scalar, SPACES_OR_COMMAS, STRING } from '../setting-types.js';

const READS_VALUES = 'it would return values that are secret or hidden';
const CHANGES_IDENTITY = 'it would let a caller write as anyone. Use auth.actAs: proxy';

/** The controls that would get around `hide` or the rules, each with the reason. */
const REFUSED: Readonly<Record<string, string | undefined>> = {
  '1.3.6.1.1.12': 'an assertion can test values that are secret or hidden. Use ifVersion', // RFC 4528
  '1.3.6.1.1.13.1': READS_VALUES, // pre-read, RFC 4527
  '1.3.6.1.1.13.2': READS_VALUES, // post-read
  '2.16.840.1.113730.3.4.18': CHANGES_IDENTITY, // RFC 4370
  '2.16.840.1.113730.3.4.12': CHANGES_IDENTITY, // its first version
  '1.2.840.113556.1.4.805': 'it would delete entries that no rule has covered. Use recursive: true', // tree delete
};

export const writeControls = listOf({
  ...scalar('OID', STRING, (oid) => {
    if (!/^(0|[1-9]\d*)(\.(0|[1-9]\d*))+$/.test(oid))
      throw new SetupError(`${quote(oid)} is not an OID, such as 1.2.840.113556.1.4.1413.`);
    const reason = REFUSED[oid];
    if (reason !== undefined) throw new SetupError(`The control ${oid} cannot be allowed, as ${reason}.`);
    return oid;
  }),
  separator: SPACES_OR_COMMAS,
});
