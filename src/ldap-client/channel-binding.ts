import { createHash } from 'node:crypto';
import { BerCursor, TAG } from './ber.js';

const OID_TAG = 0x06;
const RSA_PSS = '2a864886f70d01010a';
const PSS_HASH_TAG = 0xa0;

/** By the encoded OID of an RSA signature, of an ECDSA signature, or of the hash itself. Any other means SHA-256. */
const HASHES = new Map(
  Object.entries({
    sha224: ['2a864886f70d01010e', '2a8648ce3d040301', '608648016503040204'],
    sha384: ['2a864886f70d01010c', '2a8648ce3d040303', '608648016503040202'],
    sha512: ['2a864886f70d01010d', '2a8648ce3d040304', '608648016503040203'],
  }).flatMap(([hash, oids]) => oids.map((oid) => [oid, hash] as const)),
);

/**
 * The `tls-server-end-point` channel binding of a DER certificate (RFC 5929, section 4.1). It uses the hash of the
 * certificate's signature, with SHA-256 in place of MD5 and SHA-1.
 */
export function serverEndPointBinding(certificate: Buffer): Buffer {
  const fields = new BerCursor(certificate).enter(TAG.sequence);
  fields.enter(TAG.sequence); // tbsCertificate
  const algorithm = fields.enter(TAG.sequence);
  let oid = algorithm.bytes(OID_TAG).toString('hex');
  if (oid === RSA_PSS) {
    // The hash is a parameter, which is left out for SHA-1 (RFC 4055, section 3.1).
    const parameters = algorithm.enter(TAG.sequence);
    if (parameters.peek() === PSS_HASH_TAG)
      oid = parameters.enter(PSS_HASH_TAG).enter(TAG.sequence).bytes(OID_TAG).toString('hex');
  }
  const hash = createHash(HASHES.get(oid) ?? 'sha256').update(certificate);
  return Buffer.concat([Buffer.from('tls-server-end-point:'), hash.digest()]);
}
