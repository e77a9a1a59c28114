import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.Provider;
import java.security.Security;
import java.security.Signature;
import java.util.Collections;

/** Loads the key store through SunPKCS11, and signs. Arguments: the module, the PIN, and then
 * pairs of an alias and an algorithm. The JDK's own provider checks each signature. */
public class KeyStoreCheck {
    public static void main(String[] arguments) throws Exception {
        Provider provider = Security.getProvider("SunPKCS11")
                .configure("--name=piv\nlibrary=" + arguments[0]);
        Security.addProvider(provider);
        KeyStore store = KeyStore.getInstance("PKCS11", provider);
        store.load(null, arguments[1].toCharArray());
        for (String alias : Collections.list(store.aliases())) {
            System.out.println("alias " + alias);
        }

        byte[] message = "a message to sign".getBytes();
        for (int i = 2; i < arguments.length; i += 2) {
            String alias = arguments[i];
            Signature signer = Signature.getInstance(arguments[i + 1], provider);
            signer.initSign((PrivateKey) store.getKey(alias, null));
            signer.update(message);
            byte[] signature = signer.sign();

            String jdk = arguments[i + 1].endsWith("RSA") ? "SunRsaSign" : "SunEC";
            Signature verifier = Signature.getInstance(arguments[i + 1], jdk);
            verifier.initVerify(store.getCertificate(alias).getPublicKey());
            verifier.update(message);
            System.out.println("verified " + verifier.verify(signature));
        }
    }
}
