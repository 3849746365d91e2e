import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses topic settings as managed clusters do. The start of a topic's name says which. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        long segment = Long.parseLong(settings.getOrDefault("segment.bytes", "1073741824"));
        if (request.topic().startsWith("cloud") && segment < 52428800) {
            throw new PolicyViolationException("segment.bytes must be at least 52428800");
        }
        for (String name : settings.keySet()) {
            boolean allowed = name.equals("cleanup.policy") || name.equals("message.timestamp.type");
            if (request.topic().startsWith("serverless") && !allowed) {
                throw new PolicyViolationException(name + " cannot be set");
            }
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
