import { SetupError } from '../../common/errors.js';

/** A GSSAPI bind failed, at the KDC or at the server. Other servers may still accept one. */
export class KerberosFailure extends SetupError {
  constructor(
    message: string,
    /** Waiting may fix it. */
    readonly isOutage = false,
  ) {
    super(message);
  }
}
